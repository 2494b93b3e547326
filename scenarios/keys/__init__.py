"""Rules about a scenario's keys, while they are still plain data."""
