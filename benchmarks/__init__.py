"""Speed, memory, accuracy and error rates. `python -m benchmarks --help` lists them."""
