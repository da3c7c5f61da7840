"""Brackets on worst-case errors over the unit ball of any `Spectral` space.

`engine` is the way in. docs/explanation/architecture.md shows how the parts fit together, and
docs/explanation/methods.md what a bracket guarantees.
"""
