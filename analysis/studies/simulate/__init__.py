"""`simulate`: trajectories from the initial state."""
