"""The reproduction of the paper: a plan, and checks on its table."""
