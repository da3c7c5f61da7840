"""Time the product against the ways of doing its work by hand. Run `python -m benchmarks`."""
