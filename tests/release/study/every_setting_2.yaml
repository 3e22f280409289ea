# every_group.yaml, with every setting of the second release written out at its default.
format: 1
name: every_group
out: null
data_dir: null
data_help: null
seed: 0
backend: serial
ray: {address: null, actors: auto, jobs: auto, timeout: 90}
model:
  compartments: [S, V1, V2, W, E, Ev, I, H, R, D]
  parameters:
    alpha:
      value: null
      prior: uniform(0, 2)
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    beta:
      value: null
      prior: uniform(0, 1)
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    gamma:
      value: null
      prior: uniform(0, 1)
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    severity:
      value: 0.02
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    stay:
      value: 8.0
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    fatality:
      value: 0.15
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    leak_1:
      value: 0.5
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    leak_2:
      value: 0.15
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    leak_waned:
      value: 0.6
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    milder:
      value: 0.3
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
    protected_days:
      value: 180.0
      prior: null
      table: null
      regional: false
      by: []
      changes: []
      schedule: {}
      pooled: false
      drift: false
  flows:
    infection: {from: S, to: E, rate: ramp * alpha * S * mix(I) / N}
    breakthrough_1: {from: V1, to: Ev, rate: ramp * alpha * leak_1 * V1 * mix(I) / N}
    breakthrough_2: {from: V2, to: Ev, rate: ramp * alpha * leak_2 * V2 * mix(I) / N}
    breakthrough_waned: {from: W, to: Ev, rate: ramp * alpha * leak_waned * W * mix(I) / N}
    waning: {from: V2, to: W, rate: V2 / protected_days}
    progression: {from: E, to: I, rate: (1 - severity) * beta * E}
    admission: {from: E, to: H, rate: severity * beta * E}
    progression_vaccinated: {from: Ev, to: I, rate: (1 - milder * severity) * beta * Ev}
    admission_vaccinated: {from: Ev, to: H, rate: milder * severity * beta * Ev}
    recovery: {from: I, to: R, rate: gamma * I}
    discharge: {from: H, to: R, rate: (1 - fatality) * H / stay}
    death: {from: H, to: D, rate: fatality * H / stay}
  derivatives: {}
  vaccination:
  - {from: S, to: V1, dose: 1, vaccine: null}
  - {from: V1, to: V2, dose: 2, vaccine: null}
  infections: [infection, breakthrough_1, breakthrough_2, breakthrough_waned]
  initial: {E: 0.001 * N, S: rest}
  objective: H
  labels:
    I: {name: infectious people, unit: null}
    H: {name: people in hospital, unit: null}
    D: {name: deaths, unit: null}
    death: {name: deaths, unit: null}
    alpha: {name: transmission rate, unit: a day}
    beta: {name: rate of becoming infectious, unit: a day}
    gamma: {name: recovery rate, unit: a day}
    severity: {name: share of infections admitted, unit: null}
    stay: {name: stay in hospital, unit: days}
    fatality: {name: share of the admitted who die, unit: null}
    leak_1: {name: relative risk after one dose, unit: null}
    leak_2: {name: relative risk after two doses, unit: null}
parameters:
  alpha:
    value: null
    prior: lognormal(0.1, 0.2)
    table: null
    regional: false
    by: []
    changes: []
    schedule: {}
    pooled: true
    drift:
      step: 7
      common: {size: 'normal(0, 0.2, low=0)', persistence: 'beta(2, 2)'}
      local: {size: 'normal(0, 0.2, low=0)', persistence: 'beta(2, 2)'}
      group: {size: 'normal(0, 0.2, low=0)', persistence: 'beta(2, 2)'}
  gamma:
    value: null
    prior: null
    table:
      path: regions.csv
      member: null
      sheet: null
      records: null
      encoding: null
      separator: null
      decimal: null
      missing: []
      fill: []
      where: {}
      day_first: null
      timezone: null
      date: []
      time: null
      region: null
      group: null
      value: null
      scale: 1
      weeks: null
      sum: false
      rename: {}
      only: []
      exclude: []
      keep_totals: false
      skip_unlabelled: false
      absent: missing
      'on': null
      additive: false
    regional: false
    by: []
    changes: []
    schedule: {}
    pooled: false
    drift: false
  rain:
    value: 1.0
    prior: null
    table: null
    regional: false
    by: []
    changes: []
    schedule:
      path: rain.csv
      member: null
      sheet: null
      records: null
      encoding: null
      separator: null
      decimal: null
      missing: []
      fill: []
      where: {}
      day_first: null
      timezone: null
      date: []
      time: null
      region: null
      group: null
      value: null
      scale: 1
      weeks: null
      sum: false
      rename: {}
      only: []
      exclude: []
      keep_totals: false
      skip_unlabelled: false
      absent: zero
    pooled: false
    drift: false
initial: {I: 0.002 * N}
labels: {}
start: '2025-01-06'
days: 49
regions:
  path: ages.csv
  member: null
  sheet: null
  records: null
  encoding: null
  separator: null
  decimal: null
  missing: []
  fill: []
  where: {}
  day_first: null
  timezone: null
  date: []
  time: null
  region: null
  group: null
  value: null
  scale: 1
  weeks: null
  sum: false
  rename: {}
  only: []
  exclude: []
  keep_totals: false
  skip_unlabelled: false
  absent: missing
  aliases:
    path: names.csv
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    columns: []
    region: null
  population: {}
  groups: []
mobility:
  path: ''
  member: null
  sheet: null
  records: null
  encoding: null
  separator: null
  decimal: null
  missing: []
  fill: []
  where: {}
  day_first: null
  timezone: null
  kind: null
  rows: null
  origin: null
  destination: null
  value: null
  sum: false
  keep_totals: false
  rename: {}
  exclude: []
  labels: []
  mixing: one_way
  between: 0
  unlinked: []
  matrix: {}
contacts:
  path: ''
  member: null
  sheet: null
  records: null
  encoding: null
  separator: null
  decimal: null
  missing: []
  fill: []
  where: {}
  day_first: null
  timezone: null
  rows: null
  origin: null
  destination: null
  value: null
  labels: []
  matrix: {}
onsets:
  values: {}
  nominal: {}
  steepness: 0.6
data:
  series:
    cases:
      path: season.csv
      member: null
      sheet: null
      records: null
      encoding: null
      separator: null
      decimal: null
      missing: []
      fill: []
      where: {}
      day_first: null
      timezone: null
      date: [date]
      time: null
      region: region
      group: null
      value: cases
      scale: 1
      weeks: null
      sum: false
      rename: {}
      only: []
      exclude: []
      keep_totals: false
      skip_unlabelled: false
      absent: missing
      as_of: null
      cumulative: false
      per: null
      count: false
      period: null
      dated: end
      zeros: pool
      observes: infection
      noise: negative_binomial
      share: 0.5
      overdispersion: null
      sd: null
      sigma: null
      weekday: false
      delay: null
      complete: auto
      times: []
      values: []
  simulate: null
  population: null
  last: '2025-01-26'
inference:
  path: ''
  member: null
  sheet: null
  records: null
  encoding: null
  separator: null
  decimal: null
  missing: []
  fill: []
  where: {}
  day_first: null
  timezone: null
  method: laplace
  chains: 4
  draws: 64
  held_out: 32
  warmup: 1000
  acceptance: 0.8
  starts: 8
  max_rhat: 1.01
  min_ess: 400
  extensions: 3
  kernel: matern
  mismatch: auto
  correct: true
  allow_unconverged: false
scenarios:
  path: ''
  member: null
  sheet: null
  records: null
  encoding: null
  separator: null
  decimal: null
  missing: []
  fill: []
  where: {}
  day_first: null
  timezone: null
  method: draws
  k: 8
  tolerance: 0.002
vaccine:
  efficacy: 0.8
  doses: null
  interval: []
  delay: 0
  groups: []
  reserve: false
  reach: everyone
vaccines:
  double:
    efficacy: 1.0
    doses: null
    interval: []
    delay: 0
    groups: []
    reserve: false
    supply:
      path: supply.csv
      member: null
      sheet: null
      records: null
      encoding: null
      separator: null
      decimal: null
      missing: []
      fill: []
      where: {}
      day_first: null
      timezone: null
      date: []
      time: null
      region: null
      group: null
      value: null
      scale: 1
      weeks: null
      sum: false
      rename: {}
      only: []
      exclude: []
      keep_totals: false
      skip_unlabelled: false
      absent: zero
      cumulative: false
      values: []
    stock: null
levers:
  contact:
    low: 0.0
    high: 1.0
    by: [region]
    cost: 1.0
    per: person
    budget: null
    daily: null
baselines:
  done:
    priority: []
    doses:
      path: doses.csv
      member: null
      sheet: null
      records: null
      encoding: null
      separator: null
      decimal: null
      missing: []
      fill: []
      where: {}
      day_first: null
      timezone: null
      date: []
      time: null
      region: null
      group: null
      value: null
      scale: 1
      weeks: null
      sum: false
      rename: {}
      only: []
      exclude: []
      keep_totals: false
      skip_unlabelled: false
      absent: zero
      cumulative: false
      values: []
      vaccine: null
      dose_number: null
budget:
  first: '2025-01-27'
  last: '2025-02-16'
  daily: 600.0
  daily_table:
    path: daily.csv
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    date: []
    time: null
    region: null
    group: null
    value: null
    scale: 1
    weeks: null
    sum: false
    rename: {}
    only: []
    exclude: []
    keep_totals: false
    skip_unlabelled: false
    absent: zero
    cumulative: false
    values: []
  supply: null
  stock: null
  cap: null
  cap_share: null
  cap_table:
    path: caps.csv
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    date: []
    time: null
    region: null
    group: null
    value: null
    scale: 1
    weeks: null
    sum: false
    rename: {}
    only: []
    exclude: []
    keep_totals: false
    skip_unlabelled: false
    absent: zero
  uptake: null
  floor: 0
  vial: 1
  weekly: false
  locked:
    path: doses.csv
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    date: []
    time: null
    region: null
    group: null
    value: null
    scale: 1
    weeks: null
    sum: false
    rename: {}
    only: []
    exclude: []
    keep_totals: false
    skip_unlabelled: false
    absent: zero
    cumulative: false
    values: []
    vaccine: null
    dose_number: null
    last: null
    strict: true
objective: {of: infection, measure: total, first: '2025-01-27', regional: false, capacity: null, capacity_share: null,
  cvar: null, cvar_weight: 1.0}
solver: {precision: auto, steps: auto, tolerance: 0.0001}
optimizer: {method: gradient, scenarios: auto, tolerance: 0.0002, starts: 1, iterations: 200, population: 100,
  generations: 200, mutation: 0.5, gene_mutation: null, literal: false, warm_start: false}
policy:
  path: ''
  member: null
  sheet: null
  records: null
  encoding: null
  separator: null
  decimal: null
  missing: []
  fill: []
  where: {}
  day_first: null
  timezone: null
  date: []
  time: null
  region: null
  group: null
  value: null
  scale: 1
  weeks: null
  sum: false
  rename: {}
  only: []
  exclude: []
  keep_totals: false
  skip_unlabelled: false
  absent: zero
  cumulative: false
  values: []
  vaccine: null
  dose_number: null
  clip: false
  levers:
    path: ''
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
analysis: {information: false, prices: false, front: false, scenarios: 48}
forecast:
  periods: 4
  hub:
    targets: {}
    locations: null
    total: (all)
backtest:
  first: '2025-01-26'
  last: '2025-02-02'
  every: 7
  inference: laplace
  scale: log
  truth:
    path: ''
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
  others:
    path: ''
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    offset: 0
update:
  every: 7
  lag: 0
  doses:
    path: doses.csv
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    date: []
    time: null
    region: null
    group: null
    value: null
    scale: 1
    weeks: null
    sum: false
    rename: {}
    only: []
    exclude: []
    keep_totals: false
    skip_unlabelled: false
    absent: zero
    cumulative: false
    values: []
    vaccine: null
    dose_number: null
  max_move: null
replay:
  every: 7
  inference: laplace
  doses:
    path: doses.csv
    member: null
    sheet: null
    records: null
    encoding: null
    separator: null
    decimal: null
    missing: []
    fill: []
    where: {}
    day_first: null
    timezone: null
    date: []
    time: null
    region: null
    group: null
    value: null
    scale: 1
    weeks: null
    sum: false
    rename: {}
    only: []
    exclude: []
    keep_totals: false
    skip_unlabelled: false
    absent: zero
    cumulative: false
    values: []
    vaccine: null
    dose_number: null
