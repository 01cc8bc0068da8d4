"""The `lyapmap` command. Help is instant, as commands import the engine late: through `lm`, or in their functions."""

import atexit
import contextlib
import errno
import gc
import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

from lyapmap._version import __version__
from lyapmap.cli.commands import about, analysis, control, multistability, orbits, pictures, store, sweep
from lyapmap.cli.report import printable
from lyapmap.errors import InputWarning, LyapmapError

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning once, as it arises, without Python's file name and source line."""
    shown = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            click.echo(printable(f"Warning: {message}"), err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # Greek names must not crash a console or a pipe that has a narrow code page.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with _plain_warnings():
                return super().invoke(ctx)
        except LyapmapError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("the memory ran out. Ask for fewer cells, steps or threads.") from None


@click.group(
    "lyapmap", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="lyapmap", message="%(prog)s %(version)s")
def main() -> None:
    """Lyapunov diagrams, bifurcations and chaos control for maps and flows.

    \b
    Example:
      lyapmap sweep fear b=13:25:1024 c=0.5:1:1024 -o fear.zarr --plot fear.png
    """


for command in (
    *(sweep.sweep, sweep.resume, store.info, store.export, pictures.plot, pictures.explore),
    *(analysis.fixed_points, analysis.stability, analysis.bifurcations, analysis.curves, control.control),
    *(*orbits.COMMANDS, *multistability.COMMANDS, about.discretize, about.models, about.kernel, about.doctor),
):
    main.add_command(command)


def program() -> None:
    """`main` in a process of its own. Most of its objects come from imports, and searching them for garbage is slow."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        try:
            main()
        finally:
            sys.stdout.flush()
    except OSError as error:  # all files but this one are written under `explained`
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise
        _end_now(1, f"Error: cannot write the output: {error.strerror}.\n")
    except SystemExit as end:
        if any(thread.name == "lyapmap-compiler" for thread in threading.enumerate()):
            _end_now(end.code if isinstance(end.code, int) else 1)  # a compiler may crash if it is unloaded at work
        raise


def _end_now(status: int, message: str = "") -> None:
    with contextlib.suppress(OSError):
        sys.stderr.write(message)
        sys.stderr.flush()
    os._exit(status)
