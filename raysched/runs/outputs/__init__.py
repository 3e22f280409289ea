"""Results as parts of summary.json, and as tables."""
