"""What users ask for by name: comparisons, sweeps, the benchmark, the paper, validation."""
