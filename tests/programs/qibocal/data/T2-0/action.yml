id: T2
operation: spin_echo
parameters:
  delay_between_pulses_end: 2000
  delay_between_pulses_start: 40
  delay_between_pulses_step: 160
targets:
- 0
update: true
