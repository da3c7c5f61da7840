"""Nodes that are designed for a space by a search, and the node types that give them."""
