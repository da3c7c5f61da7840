"""From the spec that a store keeps back to TOML."""

import json
from collections.abc import Mapping
from typing import Any


def spec_toml(written: Mapping[str, Any]) -> str:
    """The text of a spec file, for an entry of a store's attribute `specs`.

    It reads back as the same spec. A callable that a dict gave appears under its bare name.

    >>> print(spec_toml({"grid": {"d": [2], "n": [64], "exclude": [{"nodes": ["sobol"]}]}}))
    [grid]
    d = [2]
    n = [64]
    exclude = [{ nodes = ["sobol"] }]
    """
    return "\n\n".join(
        "\n".join([f"[[{name}]]" if isinstance(tables, list) else f"[{name}]", *_entries(table)])
        for name, tables in written.items()
        for table in (tables if isinstance(tables, list) else [tables])
    )


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items() if value is not None]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_entries(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    # TOML writes finite numbers and strings as JSON does, but must also escape DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
