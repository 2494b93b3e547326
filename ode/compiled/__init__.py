"""Differential equations as data for two small loops of machine code, which are compiled once."""
