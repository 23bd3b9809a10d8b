"""Speed, size and scale, with every answer checked. docs/benchmarks.md has the method."""
