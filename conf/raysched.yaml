# The root of Hydra's composition. An experiment picks an option of each group, and sets the rest.
# Defaults of single settings are in the schema, which docs/study.md describes.
defaults:
  - _self_
  - model: null
  - inference: null
  - scenarios: null
  - optimizer: null
  - experiment: seir_k3
