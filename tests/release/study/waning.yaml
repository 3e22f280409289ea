# Doses were given while the data were being collected, and their protection wanes.
defaults: [weekly, _self_]
model:
  flows:
    loss: {from: M, to: S, rate: M / 10}
data: {last: 2025-02-09}
budget:
  locked: {path: doses.csv, last: 2025-02-09}
