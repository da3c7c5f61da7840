"""Where a store lies, a folder or a URL, and access to its keys."""

import errno
import json
import os
import shlex
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from storage.errors import StoreError
from storage.layout import Json, group_metadata
from storage.remote import Remote

T = TypeVar("T")
PathLike = str | os.PathLike[str]
ROOT = "zarr.json"
NOTES = "notes"
UNFINISHED = ".partial"
_REMOTE_THREADS = 8


class Location:
    """The keys of one store. `guard` is asked before each change, and may refuse it.

    Writes are fenced. Each makes a draft, then asks the guard, and then moves the draft to its key.
    A new writer calls `discard_drafts` before it reads. So if the old one stalled after the guard
    had agreed, it finds its draft gone.
    """

    def __init__(self, path: PathLike) -> None:
        self.guard: Callable[[], None] | None = None
        self._unsynced_folders: set[Path] = set()
        self.name = os.fspath(path).removeprefix("file://")
        if not self.name.strip():  # An unset shell variable must not mean the working folder.
            raise StoreError("the store's path is empty")
        self.is_remote = "://" in self.name
        if not self.is_remote:
            self.path = str(Path(self.name).expanduser().resolve())
            return
        self.filesystem = Remote(self.name)
        self.path = self.filesystem.path
        if "/" not in self.path:
            raise StoreError(f"{self.name} is a whole bucket; add a name, such as /results.zarr")

    @property
    def address(self) -> str:
        """What opens this store from any working folder."""
        return self.name if self.is_remote else self.path

    @contextmanager
    def reachable(self) -> Iterator[None]:
        """Report a first access that fails."""
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot use {self.name}: {error}") from error

    def for_each(self, action: Callable[[T], object], items: Iterable[T]) -> None:
        """Do what needs no order: side by side if a server's delay is most of the time."""
        if not self.is_remote:
            for item in items:
                action(item)
            return
        with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
            list(pool.map(action, items))

    def is_vacant(self) -> bool:
        """Whether a store can be made here without touching anything else."""
        if self.is_remote:
            names = self._remote_names()
            if not names:
                return not self.filesystem.isfile(self.path)
        elif os.path.isdir(self.path):
            names = os.listdir(self.path)
        else:
            return not os.path.lexists(self.path)
        return all(name.startswith("zarr.") and name.endswith(UNFINISHED) for name in names)

    def _remote_names(self) -> list[str]:
        try:
            entries = self.filesystem.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        return [name for entry in entries if (name := entry[len(self.path) :].strip("/"))]

    def create(self, root: Json) -> None:
        """Write the first root document. A new folder appears with it or not at all."""
        if self.is_remote or os.path.isdir(self.path):
            self.put(ROOT, root)
            return
        draft = Location(self.path + ".partial-store")
        draft.guard, folder = self.guard, Path(draft.path)
        folder.mkdir(exist_ok=True)
        try:
            draft.discard_drafts()
            draft.put(ROOT, root)
            folder.rename(self.path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
        self._unsynced_folders.add(folder.parent)
        with suppress(PermissionError):  # One may enter a folder that one may not read.
            self.sync()

    def read(self, key: str) -> bytes | None:
        """The content of a key; None if there is none."""
        try:
            if self.is_remote:
                return self.filesystem.cat_file(f"{self.path}/{key}")
            return Path(self.path, key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        except OSError as error:
            raise self._unreadable(f"{self.path}/{key}", error) from error

    def _unreadable(self, file: str, error: OSError) -> Exception:
        """This is no damage, since a repair would give up values that may still be there."""
        if self.is_remote:  # A writer reports the outage as it does that of a write.
            return OSError(error) if self.guard else StoreError(f"cannot read {self.name}: {error}")
        return StoreError(
            f"cannot read {file}: {error.strerror or error}. Check its permissions and its disk. "
            f"If it is lost for good, remove it and run `sweep check {shlex.quote(self.name)}`."
        )

    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        """Replace a key atomically. A `durable` one outlasts a power cut after `sync`."""
        draft = f"{key}.{uuid.uuid4().hex}{UNFINISHED}"
        if self.is_remote:
            self._write_object(f"{self.path}/{draft}", f"{self.path}/{key}", data)
        else:
            self._write_file(draft, key, data, durable)

    def _write_object(self, draft: str, name: str, data: bytes) -> None:
        # A PUT with If-Match would still succeed on a key that the new writer has not changed.
        try:
            self.filesystem.pipe_file(draft, data)
            self._ask_guard()
            self.filesystem.cp_file(draft, name)
        finally:
            with suppress(OSError):  # The next writer discards it.
                self.filesystem.rm_file(draft)

    def _write_file(self, draft_key: str, key: str, data: bytes, durable: bool) -> None:
        draft, file = Path(self.path, draft_key), Path(self.path, key)
        new_folders = [folder for folder in file.parents[: key.count("/")] if not folder.is_dir()]
        if new_folders:
            self._ask_guard()
            file.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.write(data)
                if durable:  # Before the rename, or a power cut could take the old content too.
                    stream.flush()
                    sync_descriptor(stream.fileno())
            self._ask_guard()
            draft.replace(file)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        if durable:
            self._unsynced_folders.update([file.parent, *(new.parent for new in new_folders)])

    def _ask_guard(self) -> None:
        if self.guard:
            self.guard()

    def sync(self) -> None:
        """Return once the durable writes so far are on the disk under their names."""
        while self._unsynced_folders:
            descriptor = os.open(self._unsynced_folders.pop(), os.O_RDONLY)
            try:
                sync_descriptor(descriptor)
            finally:
                os.close(descriptor)

    def discard_drafts(self) -> None:
        """Make the writes fail that an earlier writer has begun."""
        self.for_each(self.delete, [key for key in self.sizes() if key.endswith(UNFINISHED)])

    def delete(self, key: str) -> None:
        """Only for drafts, whose names are never used again: a deletion cannot be fenced."""
        self._ask_guard()
        with suppress(FileNotFoundError):
            (self.filesystem.rm_file if self.is_remote else os.unlink)(f"{self.path}/{key}")

    def sizes(self, with_notes: bool = True) -> dict[str, int]:
        """The length in bytes of every key. The notes may be many, and a folder can skip them."""
        try:
            if self.is_remote:
                found = self.filesystem.find(self.path, detail=True)
                return {name[len(self.path) + 1 :]: info["size"] for name, info in found.items()}
            sizes = {}
            for folder, inner, names in os.walk(
                self.path, onerror=_raise_unless_gone, followlinks=True
            ):
                if not with_notes and folder == self.path and NOTES in inner:
                    inner.remove(NOTES)
                for file in (f"{folder}/{name}" for name in names):
                    key = file[len(self.path) + 1 :].replace(os.sep, "/")
                    with suppress(FileNotFoundError):  # A writer has just renamed it.
                        sizes[key] = os.stat(file).st_size
            return sizes
        except OSError as error:
            raise self._unreadable(error.filename, error) from error

    def get(self, key: str) -> Any:
        """The JSON document at `key`; None if there is none, or it is not JSON."""
        content = self.read(key)
        try:
            return json.loads(content or b"")
        except ValueError:
            return None

    def put(self, key: str, document: Json, durable: bool = True) -> None:
        """Replace a document atomically."""
        self.write(key, json.dumps(document, indent=1, allow_nan=False).encode(), durable)

    def note(self, name: str) -> Json:
        """A document outside the dataset; empty if it is missing or unreadable."""
        group = self.get(note_key(name))
        return group.get("attributes", {}) if isinstance(group, dict) else {}

    def put_note(self, name: str, note: Json, durable: bool = True) -> None:
        self.put(note_key(name), group_metadata(note), durable)


def note_key(name: str) -> str:
    """A note is the attributes of an empty group, so that Zarr meets no foreign file."""
    return f"{NOTES}/{name}/{ROOT}"


def _raise_unless_gone(error: OSError) -> None:
    """`os.walk` would pass over a folder that it may not read, as if its chunks were missing."""
    if not isinstance(error, FileNotFoundError) and Path(error.filename).name != "lost+found":
        raise error


def sync_descriptor(descriptor: int) -> None:
    """fsync, where the file system has it."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
