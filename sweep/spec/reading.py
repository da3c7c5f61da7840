"""From a file or a dict to a Spec, or to one message."""

import math
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from solvers.encoding import sniff_encoding
from sweep.errors import InputError
from sweep.spec.model import AXIS_READERS, Spec

SpecSource = str | os.PathLike[str] | Mapping[str, Any] | Spec

MAX_SPEC_BYTES = 16 * 2**20
MAX_CELLS = 200_000
MAX_TRIALS = 10**10


def load_spec(source: SpecSource) -> Spec:
    """Read a TOML file or a dict. Raises InputError."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        name, folder, tables = "spec", Path.cwd(), source
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        name, folder, tables = str(source), path.absolute().parent, read_toml(path)
    else:
        raise InputError(f"a spec is a path or a dict, not a {type(source).__name__}")
    try:
        spec = Spec.read(tables)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    spec._folder = folder
    cells = len(spec.space) * math.prod(len(getattr(spec.grid, axis)) or 1 for axis in AXIS_READERS)
    check_size(name, cells, len(spec.seeds.values))
    return spec


def check_size(name: str, cells: int, seeds: int) -> None:
    for count, limit, what in ((cells, MAX_CELLS, "cells"), (cells * seeds, MAX_TRIALS, "trials")):
        if count > limit:
            raise InputError(
                f"{name}: the grid has {count:,} {what}, and the limit is {limit:,}. "
                "Split it over several stores."
            )


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SPEC_BYTES + 1)
    except OSError as error:
        near = f"{os.path.splitext(path)[0]}.toml"
        hint = f"; did you mean {near}?" if near != str(path) and os.path.isfile(near) else ""
        raise InputError(f"cannot read {path}: {error.strerror}{hint}") from None
    if len(data) > MAX_SPEC_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_SPEC_BYTES >> 20} MiB")
    if (encoding := sniff_encoding(data)) is None:
        raise InputError(f"{path} is not a text file; save it as UTF-8")
    text = data.decode(encoding, errors="replace").lstrip("\ufeff")
    text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:  # Text that was copied from a web page often has no-break spaces.
        return tomllib.loads(re.sub("[\u00a0\u202f]", " ", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quote(text, str(error))}") from None


def _quote(text: str, complaint: str) -> str:
    """The line that the parser complains of, with the likeliest remedy."""
    found = re.search(r"at line (\d+)", complaint)
    lines = text.rstrip().split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        remedy = ' (use straight quotes: ")'
    elif "\\" in line:
        remedy = " (write a path with / or in 'single quotes')"
    elif re.search(r"=.*([A-Za-z]{2}|/)", line) and not re.search("[\"']", line):
        remedy = ' (put names and fractions in "quotes")'
    else:
        remedy = ""
    return f": {line[:80]!r}{remedy}"
