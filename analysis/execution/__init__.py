"""Carrying out a study's tasks: planning, workers, progress and resuming."""
