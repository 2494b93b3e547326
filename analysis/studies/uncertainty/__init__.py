"""`uncertainty`: how far unknown parameters could move the answers."""
