"""Further outputs of the ODE, for the models that are built from a formula."""
