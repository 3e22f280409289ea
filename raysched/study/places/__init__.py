"""A study's days, regions and groups, and who meets whom."""
