id: free
operation: t2
parameters:
  delay_between_pulses_end: 1200
  delay_between_pulses_start: 20
  delay_between_pulses_step: 60
targets:
- 0
update: true
