"""Durations that are not exponential, as hidden stages that are."""
