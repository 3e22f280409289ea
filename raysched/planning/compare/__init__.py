"""Scoring plans, and telling whether one is really better than another."""
