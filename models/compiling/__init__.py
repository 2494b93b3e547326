"""From what a user declared to what solvers read. Start at `compile_model.py`."""
