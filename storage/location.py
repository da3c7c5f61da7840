"""Where a store lies, a folder or a URL, and access to its keys."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import fsspec
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import FsspecStore, LocalStore, StorePath

from storage.errors import StoreError
from storage.layout import Json

PathLike = str | os.PathLike[str]
ROOT = "zarr.json"
# Another process may be writing, so no listing may be remembered.
_REMOTE_OPTIONS = {"use_listings_cache": False}
_S3_REMEDY = "run `pip install '.[s3]'` in a clone of lsq-sweep, or `pip install s3fs`"


class Location:
    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path).removeprefix("file://")
        if not self.name.strip():  # An unset shell variable must not mean the working folder.
            raise StoreError("the store's path is empty")
        self.is_remote = "://" in self.name
        if not self.is_remote:
            self.path = str(Path(self.name).expanduser().resolve())
            return
        try:
            self.filesystem, path = fsspec.url_to_fs(self.name, **_REMOTE_OPTIONS)
        except ImportError as error:
            remedy = _S3_REMEDY if self.name.startswith("s3") else error
            raise StoreError(f"{self.name} needs a package that is missing: {remedy}") from None
        except ValueError as error:
            raise StoreError(f"{self.name} is not a usable URL: {error}") from None
        self.path = os.fspath(path).rstrip("/")
        if "/" not in self.path:
            raise StoreError(f"{self.name} is a whole bucket; add a name, such as /results.zarr")

    @cached_property
    def zarr_store(self) -> LocalStore | FsspecStore:
        if self.is_remote:
            return FsspecStore.from_url(self.name.rstrip("/"), storage_options=_REMOTE_OPTIONS)
        return LocalStore(self.path)

    @contextmanager
    def reachable(self) -> Iterator[None]:
        """Report a first access that fails. Each remote file system has its own exceptions."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            raise StoreError(f"cannot use {self.name}: {error}") from error

    def is_vacant(self) -> bool:
        """Whether a store can be made here without touching anything else."""
        if self.is_remote:
            return not self.filesystem.isfile(self.path) and not self.children("")
        if not os.path.isdir(self.path):
            return not os.path.lexists(self.path)
        return all(is_unfinished_write(name) for name in os.listdir(self.path))

    def create(self, root: Json) -> None:
        """Write the first root document. A new folder appears with it or not at all."""
        if self.is_remote or os.path.isdir(self.path):
            self.put(ROOT, root)
            return
        draft = Path(self.path + ".partial-store")
        draft.mkdir(exist_ok=True)
        try:
            Location(draft).put(ROOT, root)
            draft.rename(self.path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def array(self, name: str, metadata: Json) -> zarr.Array:
        """An array as `metadata` describes it, whatever the store's own documents say."""
        return zarr.Array.from_dict(StorePath(self.zarr_store, name), metadata)

    def get(self, key: str) -> Any:
        """The JSON document at `key`; None if there is none, or it is not JSON."""
        if not self.is_remote and not os.path.isdir(self.path):
            return None  # Zarr would make the folder.
        buffer = sync(self.zarr_store.get(key, default_buffer_prototype()))
        try:
            return None if buffer is None else json.loads(buffer.to_bytes())
        except ValueError:
            return None

    def put(self, key: str, document: Json) -> None:
        """Replace a document atomically."""
        text = json.dumps(document, indent=1, allow_nan=False).encode()
        sync(self.zarr_store.set(key, default_buffer_prototype().buffer.from_bytes(text)))

    def children(self, prefix: str) -> list[str]:
        return list(collect_aiterator(self.zarr_store.list_dir(prefix)))

    def delete(self, key: str) -> None:
        sync(self.zarr_store.delete(key))

    def delete_tree(self, prefix: str) -> None:
        sync(self.zarr_store.delete_dir(prefix))


def is_unfinished_write(name: str) -> bool:
    """Whether this is a temporary file that Zarr left when its process was killed."""
    return name.startswith(("zarr.", "c.")) and name.endswith(".partial")
