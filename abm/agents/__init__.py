"""The `agents` solver: its state, its rules and its loop."""
