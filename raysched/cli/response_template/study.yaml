# Run this with `raysched run study.yaml`. Paths are relative to this file, and the data are made up.
# docs/response.md describes every key of a response.
model: model.yaml  # or a packaged one, such as cholera or measles
dynamics: stochastic  # whole people, so that an outbreak may pass a district by
start: 2025-01-06  # day 0
days: 252  # how far ahead to look

regions: {path: districts.csv}  # columns: region, population, latitude, longitude
mobility: {gravity: true}  # trips from the populations and the distances

data:
  last: 2025-02-02  # cases.csv has later weeks too, to try `update` and `replay` on
  series:
    cases: {path: cases.csv, date: date, observes: falling_ill, share: 0.3}

inference: {method: auto, draws: 1000}

vaccine:
  efficacy: 0.8  # for two rounds: [0.6, 0.85], with `interval: 14`

budget:
  stock: 120000  # doses on the day of the first decision; `supply` names a table of deliveries

response:
  first: 2025-02-03  # the days of decision, every 7 days
  last: 2025-04-14
  watch: cases  # the series that a rule sees
  lead: 14  # days from an order to its first dose
  duration: 7  # days that a round takes
  coverage: 0.85
  wastage: 0.1
  starts: 2  # the most campaigns that one decision may order
  # teams: 3  # each is busy from an order until its last dose
  # unreachable: [Larch]
  # stock_value: 2  # the infections that 1,000 doses would avert in the next outbreak
  # ordered: {path: ordered.csv}  # columns: region, ordered

baselines:
  threshold_10: {threshold: 10}  # weekly cases in 100,000 people

objective: {of: infection, measure: total}
