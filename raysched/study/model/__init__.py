"""A study's model and parameters, as its dynamics."""
