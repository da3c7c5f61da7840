"""Printing that neither obeys control characters nor raises on a full disk or a closed pipe."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sweep.text import printable

_SLOW_SECONDS = 5.0


class SafeStream:
    """A text stream that keeps its first `error` in place of raising it.

    With `escape`, it shows control characters as `printable` does.
    """

    errors = "strict"  # Or Typer would write past this object, into the buffer.

    def __init__(self, stream: Any, escape: bool = True) -> None:
        self._stream: Any = stream._stream if isinstance(stream, SafeStream) else stream
        self._escape = escape
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        shown = printable(text) if self._escape else text
        try:
            self._call("write", shown)
        except UnicodeEncodeError:
            encoding = self._stream.encoding
            self._call("write", shown.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._call("flush")

    def finish(self) -> None:
        """Flush, or else drop what is left, on which Python would fail once more as it exits."""
        self.flush()
        if self.error:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def _call(self, method: str, *arguments: str) -> None:
        try:
            if self._stream is not None:  # None if the process was started without it
                getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.error = self.error or error


def say(message: object) -> None:
    """Write a line to standard error, if that can be done."""
    print(message, file=SafeStream(sys.stderr), flush=True)


@contextmanager
def safe_output() -> Iterator[SafeStream]:
    """Make both standard streams safe, in a process of our own. Yields standard output."""
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = output, errors = SafeStream(sys.stdout), SafeStream(sys.stderr)
    try:
        yield output
    finally:
        output.finish()
        errors.finish()
        sys.stdout, sys.stderr = before


def protect_worker() -> None:
    """Keep a user's function that prints from failing for want of a place to print to."""
    sys.stdout, sys.stderr = (SafeStream(s, escape=False) for s in (sys.stdout, sys.stderr))


@contextmanager
def saying_if_slow(message: str) -> Iterator[None]:
    """Say `message` if the block takes more than a few seconds."""
    timer = threading.Timer(_SLOW_SECONDS, say, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
