"""What only stores of format 1 need."""
