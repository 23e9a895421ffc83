"""LTE-V2X mode 4 and NR-V2X mode 2, slot by slot. `slots.py` is the place to start reading."""
