"""Brackets on the worst-case errors over the unit ball. docs/methods.md has the derivations."""
