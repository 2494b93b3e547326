"""Which runs can follow a recording, and how one is made. `agents/recording.py` explains them."""
