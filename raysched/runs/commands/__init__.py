"""What each command does, with the stages of `runs.workflow`."""
