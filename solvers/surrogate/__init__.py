"""What makes a fit a surrogate of a model: its inputs, its terms, its statistics and its file."""
