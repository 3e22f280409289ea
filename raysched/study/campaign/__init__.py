"""A study's vaccines, limits, levers and doses given, as its planning problem."""
