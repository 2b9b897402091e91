id: relaxation
operation: t1
parameters:
  delay_before_readout_end: 2500
  delay_before_readout_start: 20
  delay_before_readout_step: 200
targets:
- 0
update: true
