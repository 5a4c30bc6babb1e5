"""Speed, memory and error rates. `python -m benchmarks` runs them all."""
