"""The one error of this package."""


class StoreError(ValueError):
    """A path cannot be used as a store. The message says why, and what to do."""
