"""What each kind of data file means: networks, activity surveys and observations."""
