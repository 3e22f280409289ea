"""Forecast hubs (hubverse): their tables of forecasts, their tasks, and what they are sent."""
