id: echo_volts
operation: spin_echo_signal
parameters:
  delay_between_pulses_end: 2000
  delay_between_pulses_start: 40
  delay_between_pulses_step: 160
targets:
- 0
update: true
