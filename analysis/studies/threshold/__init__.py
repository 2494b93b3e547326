"""`threshold`: how much of something makes extinction likely enough."""
