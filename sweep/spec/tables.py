"""A table of settings: its keys as people spell them, and one message for the first fault."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    create_model,
    model_validator,
)

from sweep.errors import InputError
from sweep.spec import values

_ABSENT = Field(default=None, validate_default=False)


class Table(BaseModel):
    """Annotate each field with a `PlainValidator` of a reader, such as those of `values`."""

    model_config = ConfigDict(frozen=True, validate_default=True)
    aliases: ClassVar[Mapping[str, str]] = {}  # other names of keys
    needs: ClassVar[str] = ""  # said when a required key is missing

    @classmethod
    def of_readers(
        cls,
        readers: Mapping[str, Callable[[Any], Any]],
        required: Collection[str],
        aliases: Mapping[str, str],
        needs: str,
    ) -> type[Self]:
        """A table with a key for each reader. A key that is left out is None."""
        fields: dict[str, Any] = {
            key: (Annotated[Any, PlainValidator(read)], ... if key in required else _ABSENT)
            for key, read in readers.items()
        }
        table = create_model("Table", __base__=cls, **fields)
        table.aliases, table.needs = aliases, needs
        return table

    @classmethod
    def read(cls, given: Any, *place: str) -> Self:
        """Raises InputError. `place` is the name of the table, unless it is a whole file."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            faults = error.errors()
        first = next((fault for fault in faults if fault["type"] != "missing"), faults[0])
        names = [key for key in first["loc"] if isinstance(key, str)]  # not a place in a list
        table, *keys = (*place, *names) or ("",)
        where = " ".join([f"[{table}]", *map(str, keys)])
        if first["type"] == "missing":
            lacking = ", ".join(str(fault["loc"][-1]) for fault in faults)
            what = f"[{table}] lacks {lacking}" if len(faults) > 1 else f"{where} is missing"
            raise InputError(f"{what}. {cls.needs}")
        complaint = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{where}: {complaint}" if table else complaint)

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, value: Any) -> dict[str, Any]:
        return values.table(value, cls.model_fields, cls.aliases)


class SpecTable(Table):
    """A spec, or one of its tables. Of a key that is misplaced, it says where it belongs."""

    title: ClassVar[str] = ""

    @model_validator(mode="before")
    @classmethod
    def _place_keys(cls, value: Any) -> Any:
        for key in value if isinstance(value, Mapping) else ():
            name = str(key).lower()
            for home in SpecTable.__subclasses__():
                if home.title and name in home.model_fields and name not in cls.model_fields:
                    raise ValueError(f"the key {key!r} belongs in the table [{home.title}]")
        return value


def optional(read: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else read(value))
