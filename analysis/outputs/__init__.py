"""What studies derive from the `Output` of any engine."""
