"""What can be read from the formula of a rate that varies."""
