"""Who is whose partner, and how an edge is picked in proportion to its hazard."""
