"""Who sends when. `base.py` is the interface, and each protocol has a folder."""
