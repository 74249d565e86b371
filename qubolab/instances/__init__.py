"""Where problems come from: graphs, random families, benchmarks and recorded runs."""
