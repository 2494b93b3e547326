"""What follows from a scenario without any run, as several engines and studies read it."""
