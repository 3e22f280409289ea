# Run this with `raysched run study.yaml`. Paths are relative to this file, and the data are made up.
# docs/study.md lists every key. later_cases.csv and given.csv are for the example in docs/weekly.md.
model: model.yaml  # or a packaged one: sir, seir, sepihr, waning, leaky, ages
start: 2025-01-06  # day 0
days: 160  # how far ahead to look

regions:
  path: regions.csv  # columns: region, population
mobility:
  path: commuters.csv
  origin: home
  destination: work
  value: people
  mixing: two_way  # commuters infect, and are infected, where they work

data:
  series:
    cases:
      # `raysched read path=cases.csv date=date region=region value=cases` shows how it is read.
      path: cases.csv
      date: date
      region: region
      value: cases
      observes: falling_ill  # a flow of the model gives counts; a compartment gives prevalence
      share: 0.5  # of those events, the share that is reported

inference:
  method: auto  # it suits every model, and warns if its chains need longer
  acceptance: 0.96  # short steps, since a few weeks in a few regions leave much open

vaccine:
  efficacy: 0.85  # or one for each region, or a prior such as beta(17, 3)
budget:
  first: 2025-02-03  # the days on which doses can be given
  last: 2025-03-16
  daily: 4000  # doses a day, in all
  cap_share: 0.01  # no region can vaccinate more than 1% of its people a day
  # floor: 0.5  # give every region at least half of its share by population

objective:
  of: I
  measure: peak  # or total, or excess over a capacity
