# A lever beside the doses, with the analyses. All figures are made up.
model: sir
backend: serial
days: 60
regions: {path: regions.csv}
parameters: {gamma: 0.05}
scenarios: {path: alphas.csv}
levers:
  gamma: {low: 0.05, high: 0.1, budget: 20000}
vaccine: {efficacy: 0.8}
budget: {first: 7, last: 20, daily: 700, weekly: true}
optimizer: {method: gradient, starts: 1, iterations: 20}
analysis: {prices: true, information: true, front: true, scenarios: 3}
