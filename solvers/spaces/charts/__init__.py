"""The `Chart` of each kind of space, on which suprema are found and proved."""
