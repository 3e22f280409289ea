# Measles in Texas in 2025. The stock and the campaigns are made up, and the fit knows of no real doses.
defaults: [measles, _self_]
days: 196
data: {last: null}
vaccine: {efficacy: 0.93, delay: 7}
budget: {stock: 300000}
response: {first: 2025-02-16, last: 2025-05-11, every: 14, lead: 7, duration: 14, coverage: 0.5, starts: 3}
baselines: {threshold_10: {threshold: 10}}
objective: {of: rash, measure: total}
# Less than the usual effort, since there are seven decisions among 254 counties.
scenarios: {k: 400, futures: 2048}
optimizer: {scenarios: 96, population: 20, generations: 6}
