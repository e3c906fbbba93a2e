"""Find a photograph's blur from the photograph alone. Start at `find.py`."""
