"""The run folder: stages that are stored under their keys, and shown."""
