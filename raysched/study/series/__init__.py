"""A study's data, as what is fitted and what is forecast."""
