"""Plans that follow a rule, as a planner would without a search."""
