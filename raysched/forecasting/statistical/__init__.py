"""Members of an ensemble that forecast from the counts alone, with no model of transmission."""
