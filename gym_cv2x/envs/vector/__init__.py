"""Sub-envs that are single reservations, for training one policy that all vehicles share."""
