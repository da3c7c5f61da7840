"""One writer a store. The lock lies beside the store, where no reader meets it."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import filelock
import psutil

from storage.errors import StoreError
from storage.layout import Json
from storage.location import Location

RENEW_SECONDS = 3.0
# A lease that has not been renewed for this long belongs to a dead run.
EXPIRY_SECONDS = 30.0


def this_process() -> Json:
    return {"host": _host(), "pid": os.getpid(), "born": psutil.Process().create_time()}


def is_alive(process: Json) -> bool | None:
    """Whether a process recorded by `this_process` still runs; None if it is on another host."""
    if process["host"] != _host():
        return None
    try:
        found = psutil.Process(process["pid"])
        # The recorded start moves a little when the system clock is set.
        same = abs(found.create_time() - process["born"]) < 5
        return same and found.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _host() -> str:
    """The scope of a process id. Containers can share a host name, but not a namespace."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _busy(location: Location) -> StoreError:
    return StoreError(
        f"{location.name} is locked: another run is writing to it. Wait for that run, or write "
        "to another store and join the two with `sweep merge`."
    )


class FolderLock:
    """A lock of the operating system, which ends with its process."""

    def __init__(self, location: Location) -> None:
        Path(location.path).parent.mkdir(parents=True, exist_ok=True)
        self._lock = filelock.FileLock(location.path + ".lock", thread_local=False)
        try:
            self._lock.acquire(timeout=1)
        except filelock.Timeout:
            raise _busy(location) from None

    def verify(self) -> None:
        """Nobody can take this lock from a living process."""

    def release(self) -> None:
        self._lock.release()


class Lease:
    """An object that its holder keeps renewing, for object stores, which have no locks."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._files = location.filesystem
        self._key = location.path + ".lock"
        self._holder = this_process() | {"token": uuid.uuid4().hex}
        self._released = threading.Event()
        if (other := self._read()) is not None:
            self._outwait(other)
            self._files.rm_file(self._key)
        try:
            self._write(mode="create")
        except FileExistsError:
            raise _busy(location) from None
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def verify(self) -> None:
        """Refuse to go on if this process stalled for so long that another run took over."""
        if not self._is_held():
            raise StoreError(f"another run has taken over {self._location.name}")

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(Exception):  # A lease that cannot be removed expires.
            if self._is_held():
                self._files.rm_file(self._key)

    def _outwait(self, other: Json) -> None:
        """Return once `other` is known to be dead. Watching it needs no common clock."""
        alive = is_alive(other)
        if alive:
            raise _busy(self._location)
        deadline = time.monotonic() + (EXPIRY_SECONDS if alive is None else 0)
        while self._read() in (other, None):
            if time.monotonic() >= deadline:
                return
            time.sleep(RENEW_SECONDS / 3)
        raise _busy(self._location)

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(Exception):  # The network may be back by the next turn.
                if self._is_held():
                    self._write(mode="overwrite")

    def _is_held(self) -> bool:
        return (self._read() or {}).get("token") == self._holder["token"]

    def _read(self) -> Json | None:
        try:
            return json.loads(self._files.cat_file(self._key))
        except FileNotFoundError:
            return None

    def _write(self, mode: str) -> None:
        text = json.dumps(self._holder | {"renewed": time.time()})
        self._files.pipe_file(self._key, text.encode(), mode=mode)


def acquire(location: Location) -> FolderLock | Lease:
    return Lease(location) if location.is_remote else FolderLock(location)
