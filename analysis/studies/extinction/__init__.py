"""`extinction`: the chance that introduced cases die out."""
