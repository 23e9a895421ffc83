"""IEEE 802.11p: broadcast by CSMA/CA, in continuous time. `loop.py` explains how it runs."""
