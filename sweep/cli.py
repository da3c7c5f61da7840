"""The `sweep` command. Each module of sweep.commands is one subcommand."""

import atexit
import errno
import gc
import importlib
import pkgutil
import signal
import sys
from typing import Annotated

import typer

from sweep import commands
from sweep.console import safe_output, say
from sweep.errors import InputError, RunError, store_errors_as_input

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130
_NEW_OBJECTS = 50_000  # between collections


def _print_version(asked: bool) -> None:
    if asked:
        from sweep.cluster.version import package_version

        typer.echo(f"lsq-sweep {package_version()}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Show the version and exit."),
    ] = False,
) -> None:
    """The options that stand before any subcommand."""


def build_app() -> typer.Typer:
    """The command line, with the function `command` of each module of `sweep.commands`."""
    app = typer.Typer(
        help="Measure the errors and failure probabilities of least squares over a grid.",
        no_args_is_help=True,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Plain help appears in a third of the time.
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        if module.name.startswith("_"):
            continue
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command, by default that of `sys.argv`, and exit with its status."""
    # A batch system's SIGTERM is treated as Ctrl-C. Typer turns that into status 130.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    # The libraries make a million objects. Looking for garbage among them while they are imported,
    # and again at the exit, would take a fifth of a short run.
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)
    with safe_output() as output:
        status = _run(arguments)
        output.flush()
        if output.error:
            status = status or EXIT_FAILED
            if output.error.errno != errno.EPIPE:  # A reader such as `head` has seen enough.
                say(f"Error: cannot write to standard output: {output.error.strerror}")
    sys.exit(status)


def _run(arguments: list[str] | None) -> int | str | None:
    """The command's exit status."""
    try:
        with store_errors_as_input():  # A large store is read as a command goes along.
            build_app()(arguments, prog_name="sweep")
    except SystemExit as end:
        return end.code
    except (InputError, RunError) as error:
        say(f"Error: {error}")
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except MemoryError as error:
        say(f"Error: out of memory. {error}".strip())
        return EXIT_FAILED
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    return 0
