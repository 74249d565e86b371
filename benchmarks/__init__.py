"""Speed, quality and memory targets. Run them on an idle machine: python -m benchmarks."""
