"""A file for each solver. Start at `interface.py`; `registry.py` lists them."""
