"""The few atomic operations on a file that a lease rests on, in a folder and in a bucket."""

import errno
import glob
import os
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from storage.errors import StoreError
from storage.location import UNFINISHED, Location, sync_descriptor
from storage.remote import http_status

_CREATE_TRIES = 5  # before an error counts as no race
_LOST_RACE = (404, 409, 412)  # statuses of HTTP

# What a change asks of the content that it finds. None stands for no file.
Condition = Callable[[bytes | None], bool]


class LockFile(Protocol):
    """A change with a condition fails if another process has taken the file since it was met."""

    name: str  # for messages

    def read(self) -> bytes | None:
        """The content; None if there is no such file."""

    def create(self, content: bytes) -> bool:
        """Make the file unless it exists. Of several who try, one succeeds."""

    def replace(self, content: bytes, condition: Condition) -> bool:
        """Put a file of this process in the place of another's. Returns whether it did."""

    def renew(self, content: bytes, condition: Condition) -> object:
        """Change the content of a file that this process made."""

    def remove(self, condition: Condition) -> None: ...

    def discard_drafts(self) -> None:
        """Make the changes fail that others have begun. A new holder does this first."""

    def is_flocked(self) -> bool:
        """Whether the operating system knows of a holder. False proves nothing."""

    def close(self) -> None: ...


def lock_file(location: Location, suffix: str) -> LockFile:
    """The file that has the store's name with `suffix`."""
    return (_Object if location.is_remote else _File)(location, suffix)


class _File:
    """Its maker also holds an flock on it, which is all that writers of format 1 look at.

    Changes are fenced as those of a `Location` are: each needs a draft that was made before its
    condition was tested.
    """

    def __init__(self, location: Location, suffix: str) -> None:
        if os.name == "nt":
            raise StoreError(f"cannot write {location.name} on Windows, which only reads; use WSL")
        self.name = location.path + suffix
        self._descriptor: int | None = None

    def read(self) -> bytes | None:
        try:
            try:
                return Path(self.name).read_bytes()
            except PermissionError:
                return self._read_flocked()
        except FileNotFoundError:
            return None
        except OSError as error:
            if error.errno != errno.ESTALE:  # How NFS says that another host has removed it.
                raise
            return None

    def _read_flocked(self) -> bytes:
        """On SMB only the descriptor that has the flock can read. To others the file is empty."""
        found, ours = os.stat(self.name), self._descriptor
        if ours is None or not os.path.samestat(found, os.fstat(ours)):
            return b""
        return os.pread(ours, 4096, 0)

    def create(self, content: bytes) -> bool:
        if os.path.exists(self.name):
            return False
        Path(self.name).parent.mkdir(parents=True, exist_ok=True)
        draft = self._draft_name()
        self._open(draft, content)
        try:
            os.link(draft, self.name)  # Unlike with O_EXCL, nobody sees the file empty.
        except FileExistsError:
            self.close()
            return False
        except OSError:  # This file system has no hard links.
            try:
                self._open(self.name, content)
            except FileExistsError:
                return False
        finally:
            Path(draft).unlink(missing_ok=True)
        return True

    def replace(self, content: bytes, condition: Condition) -> bool:
        draft = self._draft_name()
        self._open(draft, content)
        try:
            with suppress(FileNotFoundError):
                if condition(self.read()):
                    os.replace(draft, self.name)
                    return True
            return False
        finally:
            Path(draft).unlink(missing_ok=True)

    def renew(self, content: bytes, condition: Condition) -> None:
        self._write(content)  # The descriptor of a holder who was replaced reaches no new file.

    def remove(self, condition: Condition) -> None:
        if self._descriptor is None:
            return
        folder = self._draft_name()
        try:
            os.mkdir(folder)
        except OSError:  # On a full disk the lease must still end.
            if condition(self.read()):
                os.unlink(self.name)
            return
        try:
            if condition(self.read()):
                os.rename(self.name, f"{folder}/lock")
        finally:
            self.close()  # NFS keeps a file that is open, and with it the folder.
            shutil.rmtree(folder, ignore_errors=True)

    def discard_drafts(self) -> None:
        for draft in glob.glob(f"{glob.escape(self.name)}.{'?' * 12}{UNFINISHED}"):
            with suppress(FileNotFoundError, PermissionError):
                (shutil.rmtree if os.path.isdir(draft) else os.unlink)(draft)

    def is_flocked(self) -> bool:
        try:
            with open(self.name, "rb") as file:
                _flock(file.fileno(), exclusive=False)
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)  # The latter is SMB's.
        return False

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _draft_name(self) -> str:
        return f"{self.name}.{uuid.uuid4().hex[:12]}{UNFINISHED}"

    def _open(self, name: str, content: bytes) -> None:
        self.close()
        self._descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        with suppress(OSError):  # Some file systems have no flock.
            _flock(self._descriptor, exclusive=True)
        try:
            self._write(content)
        except OSError:
            os.unlink(name)
            raise

    def _write(self, content: bytes) -> None:
        assert self._descriptor is not None
        os.pwrite(self._descriptor, content, 0)
        sync_descriptor(self._descriptor)  # Other hosts must see it.


def _flock(descriptor: int, exclusive: bool) -> None:
    with suppress(ImportError):  # Not every Python has the module.
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)


class _Object:
    """Changes are fenced by If-Match. No content comes twice, and so no ETag does."""

    def __init__(self, location: Location, suffix: str) -> None:
        self.name = location.name.rstrip("/") + suffix
        self._key = location.path + suffix
        self._files = location.filesystem

    def read(self) -> bytes | None:
        try:
            return self._files.cat_file(self._key)
        except FileNotFoundError:
            return None

    def create(self, content: bytes) -> bool:
        if self.read() is not None:  # For servers that ignore the condition of a write.
            return False
        for tries_left in reversed(range(_CREATE_TRIES)):
            try:
                self._files.pipe_file(self._key, content, mode="create")
                break
            except OSError:
                # The loser of a race gets one of several errors, and a retry may fail on its own
                # write. The winner may also have removed its file again already.
                if (found := self.read()) is not None:
                    return found == content
                if not tries_left:
                    raise
        return True

    def replace(self, content: bytes, condition: Condition) -> bool:
        if (unchanged := self._if_match(condition)) is None:
            return False
        try:
            self._files.pipe_file(self._key, content, **unchanged)
        except OSError as error:
            if http_status(error) not in _LOST_RACE:
                raise
            return self.read() == content  # A retry may fail on its own write.
        return True

    renew = replace

    def remove(self, condition: Condition) -> None:
        if (unchanged := self._if_match(condition)) is None:
            return
        if unchanged:
            bucket, _, key = self._key.partition("/")
            try:
                self._files.call_s3("delete_object", Bucket=bucket, Key=key, **unchanged)
                return
            except OSError as error:
                if http_status(error) in _LOST_RACE:
                    return
        # Not every server or botocore knows a conditional deletion. At worst this stops a run.
        if condition(self.read()):
            self._files.rm_file(self._key)

    def _if_match(self, condition: Condition) -> dict[str, str] | None:
        """The options that tie a request to the object that met `condition`; None if none did."""
        try:
            tag = self._files.info(self._key).get("ETag")  # Before the content, never after.
        except FileNotFoundError:
            return None
        if not condition(self.read()):
            return None
        return {"IfMatch": tag} if tag else {}

    def discard_drafts(self) -> None:
        pass

    def is_flocked(self) -> bool:
        return False

    def close(self) -> None:
        pass
