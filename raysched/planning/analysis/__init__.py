"""What would help most: more doses, more knowledge, or other priorities."""
