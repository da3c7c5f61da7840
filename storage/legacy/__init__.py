"""What only the writers of format 1 make necessary."""
