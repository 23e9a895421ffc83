"""Trained networks that run on NumPy alone, and their checkpoints."""
