"""Products with L and L* that never store L."""
