"""Writing an export, so that a failure leaves the file that was there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from solvers.files import renamed
from sweep.errors import InputError


def check_output(path: Path) -> None:
    """Raise InputError before long work whose result could not be written there."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, with the suffix of `path`, which it replaces if the block succeeds.

    A link stays a link, and a file keeps its permissions. A pipe, a device or an open descriptor
    gets a copy of the finished draft. An OSError becomes an InputError.
    """
    path = path.expanduser()
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder")
        descriptor = _descriptor(path)
        if descriptor is None and (path.is_file() or not path.exists()):
            with renamed(path) as draft:
                yield draft
        else:
            yield from _copied(path, descriptor)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}") from None


def _copied(path: Path, descriptor: int | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, path.name)
        yield draft
        # Opening /dev/stdout anew would empty the file to which it is redirected.
        target = path if descriptor is None else os.dup(descriptor)
        with open(target, "wb") as stream, draft.open("rb") as file:
            shutil.copyfileobj(file, stream)


def _descriptor(path: Path) -> int | None:
    """The number of the open file that a name such as /dev/stdout or /dev/fd/3 stands for."""
    if os.path.realpath(path.parent) == os.path.realpath("/dev/fd") and path.name.isdecimal():
        return int(path.name)
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(path.as_posix())
