"""Intervals, running means and sampling designs."""
