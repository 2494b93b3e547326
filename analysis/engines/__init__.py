"""A file for each engine. Start at `protocols.py`.

To add one, write its class, list it in `registry.py`, and list its name in `engine_names.py`.
"""
