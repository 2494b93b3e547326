"""Writing a recording, and looking things up in it. `recording.py` says what one is."""
