"""The run folder: stored stages and published results."""
