"""Whole people: the random draws, the order in which a step makes them, and the choice of that step."""
