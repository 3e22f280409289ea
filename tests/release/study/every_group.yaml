# One of each group of settings that the second release has. It is only composed, and never run.
defaults: [weekly, _self_]
model: two_doses
parameters:
  alpha: {prior: "lognormal(0.1, 0.2)", drift: {group: true}}
  rain: {value: 1, schedule: {path: rain.csv}}
  gamma: {table: {path: regions.csv}}
regions: {path: ages.csv, aliases: {path: names.csv}}
vaccines: {double: {supply: {path: supply.csv}}}
levers: {contact: {high: 1}}
baselines: {done: {doses: {path: doses.csv}}}
budget: {daily_table: {path: daily.csv}, cap_table: {path: caps.csv}, locked: {path: doses.csv}}
update: {doses: {path: doses.csv}}
replay: {doses: {path: doses.csv}}
