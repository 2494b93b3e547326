"""The engines, as users name them. This imports nothing, so that `fadeout --help` stays quick."""

ENGINES = (
    "ode",
    "branching",
    "exact",
    "counts",
    "partnership_ode",
    "partnership_branching",
    "agents",
)
DEFAULT_ENGINES = ("ode", "counts", "agents")
# Those with differential equations or runs, which `compare`, `fit` and `uncertainty` need.
LIMITS_AND_SIMULATORS = ("ode", "counts", "partnership_ode", "agents")
