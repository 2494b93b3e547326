"""Figures. Each is a `Chart` that draws on any Matplotlib axes, in one shared style."""
