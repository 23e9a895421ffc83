"""What an episode measures. docs/results.md defines each metric."""
