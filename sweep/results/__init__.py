"""A sweep's results in a store: what is there, what is missing, what may join it."""
