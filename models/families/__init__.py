"""Models whose compartments and rows follow from a formula."""
