"""What an episode measures. docs/metrics.md defines each metric."""
