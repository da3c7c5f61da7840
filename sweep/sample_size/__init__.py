"""The number of nodes at which a failure probability falls to a target."""
