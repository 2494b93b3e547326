"""Building blocks for compiled code. There is no epidemiology here."""
