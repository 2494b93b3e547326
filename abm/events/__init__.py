"""Well-mixed events, sampled exactly. Both simulators use this, and it is all of `counts`."""
