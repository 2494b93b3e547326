"""The linear noise approximation: how far chance takes a well-mixed run from the ODE's path."""
