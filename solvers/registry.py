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
        self.registered: set[str] = set()  # the names that users have added
        self._replaceable: dict[str, Entry] = {}
        self._spellings: dict[str, str] = {}
        for entry in replaceable:
            self.add_replaceable(entry)

    def add_replaceable(self, entry: Entry, *spellings: str) -> None:
        """One of ours, with other ways to spell its name."""
        self[entry.name] = self._replaceable[entry.name] = entry
        self._spellings |= dict.fromkeys(spellings, entry.name)

    def spelt(self, name: str) -> str:
        """The name of our entry, if this is another spelling of it. Any other name stays."""
        own = self._spellings.get(name, name)
        return own if name not in self and self.is_replaceable(own) else name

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
        if (name := self.spelt(name)) not in self:
            raise unknown_name(self.key, name, self)
        return self[name]


def unknown_name(key: str, name: object, known: Collection[str]) -> ValueError:
    near = get_close_matches(str(name), known, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return ValueError(f"{key} = {name!r} is unknown{hint}; use one of {', '.join(known)}")
