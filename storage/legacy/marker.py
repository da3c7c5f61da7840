"""The lock file that writers of format 1 make where flock is missing."""

import socket
from typing import NamedTuple

import psutil


class Marker(NamedTuple):
    pid: int
    host: str

    def is_known_dead(self) -> bool:
        """A marker has no heartbeat, so only its own host can tell that its holder is dead."""
        return self.host == socket.gethostname() and not psutil.pid_exists(self.pid)


def read_marker(content: bytes) -> Marker | None:
    lines = content.decode(errors="replace").split()
    return Marker(int(lines[0]), lines[1]) if len(lines) > 1 and lines[0].isdecimal() else None
