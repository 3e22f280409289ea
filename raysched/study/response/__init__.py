"""A study's `response`: its campaigns, its decisions and what they see."""
