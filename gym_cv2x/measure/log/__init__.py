"""The packet log: what was sent, and what became of it at each receiver."""
