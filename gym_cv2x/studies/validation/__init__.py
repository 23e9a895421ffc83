"""The simulator beside other people's published results."""
