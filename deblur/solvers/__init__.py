"""How it is minimised. A solver is a generator of states, which `loop.py` drives."""
