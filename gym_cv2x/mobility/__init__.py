"""Where the vehicles are: the built-in scenarios, and episodes cut from traces."""
