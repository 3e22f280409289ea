"""Gradient matching, the paper's way of fitting without solving the equations."""
