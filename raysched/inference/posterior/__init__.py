"""The posterior density: the observations, their noise, the priors' transform, and its modes."""
