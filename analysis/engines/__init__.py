"""A file for each engine. Start at `interface.py`; `registry.py` lists them."""
