"""From a model's equations to the source of its kernel."""
