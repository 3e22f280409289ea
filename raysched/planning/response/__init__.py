"""Campaigns in whole regions, and the rules that order them as the reports come in."""
