# Weekly counts that come in late, with every version of them.
defaults: [weekly, _self_]
data:
  last: 2025-02-09
  series:
    cases: {path: versions.csv, as_of: published}
budget: {first: 2025-02-10}
scenarios: {k: auto, tolerance: 0.05}
