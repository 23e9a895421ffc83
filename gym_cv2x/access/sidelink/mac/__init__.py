"""Each vehicle's own side: its packets, its sensing and its grant. `grants.py` is the core."""
