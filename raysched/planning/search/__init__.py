"""The search for the decision with the lowest objective."""
