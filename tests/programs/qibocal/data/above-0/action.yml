id: above
operation: ramsey
parameters:
  delay_between_pulses_end: 1000
  delay_between_pulses_start: 20
  delay_between_pulses_step: 40
  detuning: 4000000
targets:
- 0
update: true
