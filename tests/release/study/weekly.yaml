# A campaign that is planned again each week. All figures are made up.
model: sir
backend: serial
start: 2025-01-06
days: 49
regions: {path: regions.csv}
parameters:
  alpha: {prior: "lognormal(0.3, 0.2)", pooled: true, drift: true}
  gamma: 0.2
initial: {I: 0.002 * N}
data:
  last: 2025-01-26
  series:
    cases: {path: season.csv, date: date, region: region, value: cases, observes: infection, share: 0.5}
inference: {method: laplace, draws: 64, held_out: 32}
scenarios: {k: 8}
vaccine: {efficacy: 0.8}
budget: {first: 2025-01-27, last: 2025-02-16, daily: 600}
objective: {of: infection, measure: total, first: 2025-01-27}
optimizer: {method: gradient, starts: 1}
backtest: {first: 2025-01-26, last: 2025-02-02}
update: {doses: {path: doses.csv}}
