"""Users' own networks, from graphs and tables in memory."""
