"""Outbreaks in which a rule reads the reports, and orders campaigns."""
