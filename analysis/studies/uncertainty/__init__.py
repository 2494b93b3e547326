"""`uncertainty`: what unknown parameters do to the answers."""
