id: below
operation: ramsey_signal
parameters:
  delay:
  - 20
  - 1000
  - 40
  detuning: -3000000
targets:
- 0
update: true
