"""The solvers, in `engines/`, and the work that studies share in using them."""
