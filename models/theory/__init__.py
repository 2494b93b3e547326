"""What follows from an event table alone, in a large and well-mixed population."""
