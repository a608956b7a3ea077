"""The benchmark suite. Its README says how to run it, and docs/benchmarks.md what it measures."""
