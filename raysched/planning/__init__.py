"""Limits, objectives, baselines, optimisers and the comparison of plans."""
