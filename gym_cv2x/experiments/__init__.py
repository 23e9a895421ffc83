"""Running policies over seeds, and what comes of it."""
