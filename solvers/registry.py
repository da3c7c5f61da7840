"""A table of named entries. Each family fills one in its `catalogue`."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any, TypeVar

Entry = TypeVar("Entry", bound=Any)


class Registry(dict[str, Entry]):
    """Entries by their `name`. `key` is the argument or spec key that takes such a name.

    The `replaceable` ones came after users could take their names, so a user's entry wins.
    """

    def __init__(
        self, key: str, built_in: Iterable[Entry], replaceable: Iterable[Entry] = ()
    ) -> None:
        super().__init__((entry.name, entry) for entry in built_in)
        self.key = key
        self.built_in = frozenset(self)
        self._replaceable = {entry.name: entry for entry in replaceable}
        self.update(self._replaceable)
        self.registered: set[str] = set()  # the names that users have added

    def add(self, entry: Entry) -> None:
        """Users may redefine their own entries, as a notebook does. Ours keep their meaning."""
        if entry.name in self.built_in:
            raise ValueError(f"the name {entry.name!r} is built in; choose another")
        self[entry.name] = entry
        self.registered.add(entry.name)

    def is_replaceable(self, name: str) -> bool:
        """Whether the name still stands for a replaceable entry of ours."""
        return name in self and self[name] is self._replaceable.get(name)

    def look_up(self, name: str) -> Entry:
        """The entry of this name, or a ValueError that lists the known ones."""
        if name not in self:
            raise unknown_name(self.key, name, self)
        return self[name]


def unknown_name(key: str, name: object, known: Collection[str]) -> ValueError:
    near = get_close_matches(str(name), known, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return ValueError(f"{key} = {name!r} is unknown{hint}; use one of {', '.join(known)}")
