id: train
operation: cpmg
parameters:
  delay_between_pulses_end: 2000
  delay_between_pulses_start: 160
  delay_between_pulses_step: 160
  n: 4
targets:
- 0
update: true
