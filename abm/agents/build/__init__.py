"""Plain Python that lays a compiled model out as the arrays which the rules read."""
