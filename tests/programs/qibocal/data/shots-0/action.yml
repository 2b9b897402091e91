id: shots
operation: t1_signal
parameters:
  delay_before_readout_end: 2500
  delay_before_readout_start: 20
  delay_before_readout_step: 300
  nshots: 100
  single_shot: true
targets:
- 0
update: true
