"""The tables that a user declares."""
