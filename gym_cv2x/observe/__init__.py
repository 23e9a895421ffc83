"""What a vehicle knows: its features, and how they are laid out for an env or a policy."""
