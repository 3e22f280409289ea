"""The stages of the method, as functions from a case and earlier results to a result."""
