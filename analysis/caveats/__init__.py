"""What a result says of its own limits: the notes and warnings that every study shares."""
