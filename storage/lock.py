"""One writer a store: a lease with a holder and a heartbeat, in the file STORE.lock.

It needs neither flock nor a common clock, only that a file can be created exclusively.
"""

import hashlib
import json
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self

import psutil

from storage.errors import StoreError
from storage.layout import Json
from storage.legacy.marker import read_marker
from storage.location import Location
from storage.lock_files import LockFile, lock_file

RENEW_SECONDS = 3.0
# A lease that has not been renewed for this long belongs to a dead run.
EXPIRY_SECONDS = 30.0
_POLLS_PER_RENEWAL = 6
# How often a lock file may be gone or changed by the time that it is looked at again.
_ATTEMPTS = 20
# The recorded start of a process moves a little when the system clock is set.
_START_TOLERANCE_SECONDS = 5
_SUFFIX = ".lock"

_log = logging.getLogger(__name__)
_tokens_in_use: set[str] = set()


def this_process() -> Json:
    born = psutil.Process().create_time()
    return {"host": _host(), "boot": _boot(), "pid": os.getpid(), "born": born}


def is_alive(process: Json) -> bool | None:
    """Whether a process recorded by `this_process` still runs; None if it is on another host."""
    if process["host"] != _host() or process.get("boot", _boot()) != _boot():
        return None
    try:
        found = psutil.Process(process["pid"])
        same = abs(found.create_time() - process["born"]) < _START_TOLERANCE_SECONDS
        return same and found.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _host() -> str:
    """The scope of a process id. Containers can share a host name, but not a namespace."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _boot() -> str:
    """What tells two machines of the same name apart."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


class Lease:
    """The right to write a store, for the length of a `with` block. It guards `location`."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._file = lock_file(location, _SUFFIX)
        self._holder = this_process() | {"token": uuid.uuid4().hex}
        self._beats = 0
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> Self:
        _tokens_in_use.add(self._holder["token"])
        try:
            with self.location.reachable():
                self._take(self._file)
                self._file.discard_drafts()
                self._renewer.start()
                self.location.guard = self.verify
                self.location.discard_drafts()
        except BaseException:
            self._release()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if isinstance(error, Exception):
                with suppress(OSError):
                    self.verify()  # A takeover explains any error, such as a draft that is gone.
        finally:
            self._release()

    def _release(self) -> None:
        self._released.set()
        try:
            if self._renewer.is_alive():
                self._renewer.join()
            self._give_up(self._file)
        finally:
            _tokens_in_use.discard(self._holder["token"])

    def verify(self) -> None:
        """Refuse to go on if this process stalled for so long that another run took over."""
        content = self._file.read()
        if not self._is_ours(content):
            name = self.location.name
            if content is None:
                raise StoreError(
                    f"the lock file {self._file.name} is gone: it was deleted, or another run has "
                    f"taken over {name} and ended. This run stops; start it again to go on."
                )
            raise StoreError(
                f"another run has taken over {name}: {self._file.name} is held by "
                f"{_holder_text(content)}. This run stops; what it saved is kept."
            )

    def _take(self, file: LockFile) -> None:
        """Make `file` ours, or raise if its holder lives."""
        for _ in range(_ATTEMPTS):
            if file.create(self._content()):
                return
            content = file.read()
            if content is None or not self._outlast(file, content):
                time.sleep(RENEW_SECONDS / _POLLS_PER_RENEWAL)
                continue
            # Several may have seen the holder die. Only the maker of this claim may replace it,
            # and a claim whose maker died is taken over in the same way.
            digest = hashlib.sha256(os.path.basename(file.name).encode() + content).hexdigest()
            claim = lock_file(self.location, f"{_SUFFIX}.{digest[:12]}")
            try:
                self._take(claim)
                if file.replace(self._content(), partial(_is_unchanged, file, content)):
                    return
            finally:
                self._give_up(claim)
        raise StoreError(
            f"the lock file {file.name} can be neither made nor read. If no run is writing to "
            f"{self.location.name}, delete it."
        )

    def _outlast(self, file: LockFile, content: bytes) -> bool:
        """True once the holder is known to be dead, False if it has left. Raises if it lives."""
        holder = _holder(content)
        alive = self._lives(holder) if holder else None
        if alive is False:
            return True
        if alive:
            raise self._busy(file, content)
        # On NFSv3 an flock outlives its host. So it counts only where there is no heartbeat.
        if not holder and _stays_flocked(file):
            raise StoreError(f"{self._busy(file, content)} If it has ended, delete {file.name}.")
        if not content:  # Writers of format 1 leave an empty file, and hold only its flock.
            return True
        if not holder and (marker := read_marker(content)):
            if marker.is_known_dead():
                return True
            raise StoreError(f"{self._busy(file, content)} If it has ended, delete {file.name}.")
        _log.warning(
            "Waiting for %s: it is held by %s, and is taken over unless it is renewed within %g s.",
            file.name,
            _holder_text(content),
            EXPIRY_SECONDS,
        )
        deadline = time.monotonic() + EXPIRY_SECONDS
        while (latest := file.read()) == content:
            if time.monotonic() >= deadline:
                return True
            time.sleep(RENEW_SECONDS / _POLLS_PER_RENEWAL)
        if latest is None:
            return False
        raise self._busy(file, latest)

    def _lives(self, holder: Json) -> bool | None:
        alive = is_alive(holder)
        if alive and holder["pid"] == os.getpid():  # An earlier run of a notebook, for one.
            return holder["token"] in _tokens_in_use
        return alive

    def _busy(self, file: LockFile, content: bytes) -> StoreError:
        return StoreError(
            f"{self.location.name} is locked: another run is writing to it ({file.name} is held "
            f"by {_holder_text(content)}). Wait for that run, or write to another store and join "
            "the two with `sweep merge`."
        )

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(Exception):  # The network may be back by the next turn.
                self._beats += 1
                self._file.renew(self._content(), self._is_ours)

    def _give_up(self, file: LockFile) -> None:
        with suppress(Exception):  # A lease that cannot be removed expires.
            file.remove(self._is_ours)
        file.close()

    def _content(self) -> bytes:
        """It never gets shorter, so that it can be renewed in place."""
        return json.dumps(self._holder | {"beats": self._beats}).encode()

    def _is_ours(self, content: bytes | None) -> bool:
        return self._holder["token"].encode() in (content or b"")


def _is_unchanged(file: LockFile, seen: bytes, content: bytes | None) -> bool:
    """An empty file stays the same when a writer of format 1 takes its flock."""
    return content == seen and bool(content or not file.is_flocked())


def _stays_flocked(file: LockFile) -> bool:
    """Looks twice, since a run that is just ending or taking over holds the flock briefly."""
    if not file.is_flocked():
        return False
    time.sleep(RENEW_SECONDS / _POLLS_PER_RENEWAL)
    return file.is_flocked()


def _holder(content: bytes) -> Json | None:
    with suppress(ValueError, AttributeError):
        if (holder := json.loads(content)).keys() >= {"host", "pid", "born", "token"}:
            return holder
    return None


def _holder_text(content: bytes) -> str:
    if holder := _holder(content):
        return f"process {holder['pid']} on {holder['host'].partition(' ')[0]}"
    if marker := read_marker(content):
        return f"process {marker.pid} on {marker.host}"
    return "a process that did not leave its name"
