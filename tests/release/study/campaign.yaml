# Ages, two vaccines, second doses and a schedule. All figures are made up.
model: sir
backend: serial
start: 2025-01-06
days: 60
regions: {path: ages.csv, group: age, groups: [0-64, 65+], aliases: {North: [N]}}
contacts: {matrix: {0-64: {0-64: 3, 65+: 0.4}, 65+: {0-64: 1.6, 65+: 1.5}}}
parameters:
  gamma: 0.2
  contact: {value: 1, schedule: {2025-02-10: 0.8}}
  risk: {value: {0-64: 0.01, 65+: 0.1}}
labels: {infection: infections}
scenarios: {path: alphas.csv}
vaccines:
  double: {efficacy: [0.5, 0.9], interval: [14, 21], delay: 5, stock: 14000}
  single: {efficacy: 0.7, groups: [0-64], stock: 7000}
budget: {first: 7, last: 41, daily: 700, weekly: true, uptake: {0-64: 0.7, 65+: 0.9}}
baselines:
  official: {priority: [[65+]]}
objective: {of: contact * risk * infection, measure: total}
optimizer: {method: gradient, starts: 1, iterations: 20}
