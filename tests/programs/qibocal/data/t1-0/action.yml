id: t1
operation: zeno
parameters:
  readouts: 8
targets:
- 0
update: true
