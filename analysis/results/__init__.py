"""What a study gives back, and how that is shown and stored."""
