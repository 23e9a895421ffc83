"""What tells a sender that it is not heard. `steps.py` is the place to start reading."""
