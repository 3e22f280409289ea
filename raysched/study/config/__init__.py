"""A study's settings: composed by Hydra, and checked against their schema."""
