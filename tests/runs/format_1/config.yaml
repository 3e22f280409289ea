format: 1
name: boarding_school
seed: 0
model:
  compartments: [S, I, R, M]
  parameters:
    alpha: {prior: 'uniform(0, 2)'}
    gamma: {prior: 'uniform(0, 1)'}
  flows:
    infection: {from: S, to: I, rate: ramp * alpha * (S - vaccination) * mix(I) /
        N}
    recovery: {from: I, to: R, rate: gamma * I}
  vaccination: {from: S, to: M}
  initial: {I: 0.001 * N, S: rest}
  objective: I
parameters:
  alpha: {prior: 'normal(2, 1, low=0)'}
  gamma: {prior: 'normal(0.4, 0.5, low=0)'}
initial: {I: 1.0}
days: 15
regions:
  population: {school: 763.0}
data:
  series:
    in_bed:
      observes: I
      overdispersion: exponential(5)
      times: [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 13.0,
        14.0]
      values: [3.0, 8.0, 26.0, 76.0, 225.0, 298.0, 258.0, 233.0, 189.0, 128.0, 68.0,
        29.0, 14.0, 4.0]
  last: 14
inference: {method: ode, chains: 4, draws: 400, warmup: 1000, acceptance: 0.8, starts: 8,
  max_rhat: 1.01, min_ess: 400.0, extensions: 3, allow_unconverged: false, kernel: matern,
  mismatch: auto, correct: true}
scenarios: {method: draws, k: 20, tolerance: 0.002}
vaccine: {efficacy: 0.8, reach: everyone}
budget: {first: 1, last: 7, daily: 50.0, stock: 200.0}
objective: {measure: peak, first: 0, regional: false, cvar_weight: 1.0}
solver: {precision: auto, steps: auto, tolerance: 0.0001}
optimizer: {method: gradient, scenarios: auto, tolerance: 0.0002, starts: 6, iterations: 200,
  population: 100, generations: 200, mutation: 0.5, literal: false, warm_start: false}
