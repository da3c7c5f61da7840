"""Errors that the command line reports as one message, without a traceback."""


class InputError(ValueError):
    """A spec, a file or an argument is wrong (exit status 2). The message says how to mend it."""
