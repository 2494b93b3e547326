"""Intervals, running statistics and sampling designs."""
