"""`sweep`: the outcomes at many settings."""
