"""Replacing a regular file, whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def renamed(path: Path) -> Iterator[Path]:
    """A draft beside `path`, with its suffix, which takes its place if the block succeeds.

    A link stays a link, and a file keeps its permissions. Raises OSError.
    """
    target, old = Path(os.path.realpath(path)), None
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, f"there is no folder {target.parent}", str(path))
    with suppress(FileNotFoundError):
        old = target.stat()
    if old and not os.access(target, os.W_OK):  # A rename would not ask.
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    draft = target.with_name(f".sweep-{secrets.token_hex(8)}{path.suffix}")
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)
    except PermissionError:
        raise OSError(errno.EACCES, f"no file may be made in {target.parent}", str(path)) from None
    try:
        yield draft
        with draft.open("ab") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only here.
        if old:
            # Not every user, system or file system can set these.
            for owner in (-1, old.st_uid):
                with suppress(OSError, AttributeError):
                    os.chown(draft, owner, old.st_gid)
            with suppress(OSError):
                draft.chmod(old.st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
