"""How far a run is: a bar on a terminal, plain lines anywhere else."""

import math
import sys
import time
import warnings
from typing import Any, TextIO, cast

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from sweep.console import SafeStream, say
from sweep.execution.timing import Range
from sweep.text import counted, pace_text, printable

_REDRAW_SECONDS = 0.2
# A log gets a line every few seconds at first, and fewer as the run goes on.
_LINE_SECONDS = (5.0, 300.0)
_LINE_SHARE = 0.1  # of the time so far


class Progress:
    """Counts `total` things called `noun`. If `more_may_follow`, the time left has no upper end."""

    def __init__(
        self, total: int, noun: str, quiet: bool, more_may_follow: bool = False, searches: int = 0
    ) -> None:
        self._searches, self._searched = searches, 0  # for designed nodes
        self._total, self._done, self._noun = total, 0, noun
        self._started = self._shown = time.monotonic()
        self._workers = 0
        self._left = Range(0.0, math.inf)
        self._more_may_follow = more_may_follow
        self._quiet = quiet
        self._said_waiting = False
        self._bar: Bar | None = None

    def __enter__(self) -> "Progress":
        stream = SafeStream(sys.stderr, escape=False)  # The bar is drawn by control characters.
        if not self._quiet and stream.isatty():
            columns = BarColumn(bar_width=24), TextColumn("{task.description}")
            console = Console(file=cast(TextIO, stream))
            self._bar = Bar(*columns, console=console, transient=True, auto_refresh=False)
            self._line = self._bar.add_task(self._text(), total=self._total)
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.stop()

    def advance(self, count: int) -> None:
        self._done += count

    def advance_searches(self, count: int) -> None:
        self._searched += count

    def set_pace(self, workers: int, left: Range) -> None:
        if not self._workers and not self._done:
            self._started = time.monotonic()  # Lines are frequent again when jobs have started.
        self._workers, self._left = workers, left

    def show(self) -> None:
        now = time.monotonic()
        shortest, longest = _LINE_SECONDS
        pause = min(longest, max(shortest, _LINE_SHARE * (now - self._started)))
        if self._quiet or now - self._shown < (_REDRAW_SECONDS if self._bar else pause):
            return
        self._shown = now
        if self._bar:
            text = self._text()
            self._bar.update(self._line, completed=self._done, description=text, refresh=True)
        elif self._workers or not self._said_waiting:
            say(self._text())
        self._said_waiting = not self._workers

    def warn(self, message: str) -> None:
        """Say what the user must know even of a quiet run."""
        if self._quiet:
            warnings.warn(printable(message), stacklevel=2)
        else:
            say(f"Warning: {message}")

    def as_note(self) -> dict[str, Any]:
        least, most = self._left
        return {
            "seconds_left": None if self._more_may_follow or math.isinf(most) else most,
            "least_seconds_left": least,
            "workers": self._workers,
        }

    def _text(self) -> str:
        counts = f"{self._done:,} of {counted(self._total, self._noun)}"
        if self._searches:
            counts += f", {self._searched:,} of {counted(self._searches, 'design')}"
        return f"{counts}, {pace_text(self.as_note())}"
