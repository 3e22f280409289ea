"""Densities, samplers and diagnostics."""
