"""What tests and benchmarks share: robots, independent judges, and running nodes."""
