"""sweep example [NAME]"""

from importlib.resources import files
from typing import Annotated

import typer

from sweep.errors import InputError


def command(
    name: Annotated[str | None, typer.Argument(help="The spec to print.")] = None,
) -> None:
    """List the shipped specs, or print one."""
    specs = {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted((files("sweep") / "examples").iterdir(), key=lambda file: file.name)
        if file.name.endswith(".toml")
    }
    if name is None:
        width = max(map(len, specs))
        for known, text in specs.items():
            description = next((line for line in text.splitlines() if line.startswith("#")), "")
            typer.echo(f"{known:{width}}  {description.lstrip('# ')}")
    elif (text := specs.get(name.lower().removesuffix(".toml"), "")) != "":
        typer.echo(text, nl=False)
    else:
        raise InputError(f"there is no example {name!r}; there are {', '.join(specs)}")
