"""What happened in an episode: rewards and metrics."""
