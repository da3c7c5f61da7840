"""The ways to a bracket, one a file."""
