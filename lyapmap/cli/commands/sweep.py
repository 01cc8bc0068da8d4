"""The commands `sweep` and `resume`."""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.cli import options, report
from lyapmap.cli.assignments import Assignments, read_assignments
from lyapmap.cli.outputs import Outputs, check_curves, curve_options, curves_over, periods_to_draw, with_outputs
from lyapmap.cli.shares import echo_tally
from lyapmap.errors import BackendError, InputError, LyapmapError
from lyapmap.io.files import DATA_ENDINGS, PICTURE_ENDINGS
from lyapmap.io.typesetting import printable

if TYPE_CHECKING:
    import xarray as xr


def _one_store(ctx: click.Context, param: click.Parameter, stores: Sequence[str]) -> str | None:
    if len(set(stores)) > 1:
        raise click.BadParameter(f"a run has one store, not {' and '.join(stores)}. lyapmap export writes other files.")
    return stores[0] if stores else None


store_options = options.together(
    click.option(
        *("-o", "--output"),
        multiple=True,
        callback=_one_store,
        metavar="STORE",
        help="Write a store at this path or URL, or finish the one there.",
    ),
    click.option("--overwrite", is_flag=True, help="First delete the lyapmap store at that path; replace any picture."),
    click.option("--tile", type=options.COUNTS, metavar="CELLS", help="Cells along a tile's sides: 256 or 512,128."),
)
run_options = options.together(
    options.processor_options,
    click.option("--scheduler", metavar="ADDRESS", help="Compute on the workers of this Dask scheduler."),
    curve_options,
    with_outputs(endings=()),
)


@click.command()
@click.argument("model")
@click.argument("assignments", nargs=-1, metavar="[NAME=VALUE | NAME=START:STOP:COUNT[:log]]...")
@store_options
@options.numerical_options
@options.quantity_options
@options.variables_option
@click.option("--follow", type=click.Choice(["up", "down"]), help="Start each cell where its neighbour ended.")
@click.option("--along", metavar="NAME", help="The axis to follow.  [default: the first swept parameter]")
@run_options
def sweep(model: str, assignments: tuple[str, ...], output: str | None, outputs: Outputs, **settings: Any) -> None:
    """Compute Lyapunov exponents, classes and periods over ranges of values.

    MODEL is a built-in name or a TOML file. A name is a parameter, or a state variable for its start value. Ranges
    include both ends. With no range, the model's default plane is swept; if that is all fixed, one orbit is computed.

    \b
    Examples:
      lyapmap sweep fear b=13:25:1024 c=0.5:1:1024 k=1e-6 -o fear.zarr --plot fear.png
      lyapmap sweep henon a=1.4 b=0.3 --steps 1e6
      lyapmap sweep logistic r=3.5:4:512 --observe "births=r*x" --first-passage "x < 0.05" --plot logistic.png
      lyapmap sweep rossler c=2:12:128 a=0.05:0.35:128 --time 1000 --plot rossler.png
    """
    given = read_assignments(model, assignments).timed(settings)
    if outputs.figure and outputs.figure.doubtful and "doubtful" not in (settings["variables"] or ["doubtful"]):
        raise InputError("--doubtful needs doubtful among --variables.")
    axes, periods = axes_to_run(given, output, outputs, settings)
    run_and_report(functools.partial(lm.sweep, given.model, axes, store=output), output, outputs, periods, **settings)


def axes_to_run(
    given: Assignments, store: str | None, outputs: Outputs, settings: dict[str, Any], default_count: int = 512
) -> tuple[dict[str, Any], Sequence[int]]:
    """The axes, and the periods of the curves, which are taken out of `settings`. Refuses what would fail later."""
    one_cell = not given.ranges and bool(given.fixed or not given.model.params) and given.fixed >= {*given.model.plane}
    if one_cell and outputs.pictures:
        raise InputError("--plot needs a range to draw, such as name=0:1:256.")
    if store:
        _check_store_name(store, outputs.pictures)
    elif outputs.pictures:  # then it is the picture that may be replaced
        settings["overwrite"] = False
    axes = {} if one_cell else given.axes(default_count)
    periods = periods_to_draw(settings.pop("curves"), settings.pop("periods"), bool(outputs.pictures))
    check_curves(given.model, axes, periods, any_slice=True)
    return axes, periods


def _check_store_name(store: str, pictures: Sequence[str]) -> None:
    if os.path.abspath(store) in map(os.path.abspath, pictures):
        raise InputError("-o and --plot name the same path. -o is the store, such as fear.zarr.")
    if store.lower().endswith((*PICTURE_ENDINGS, *DATA_ENDINGS)):
        raise InputError(
            f"-o writes a store, such as fear.zarr, and not {store}. Use --plot for a picture, and lyapmap export for "
            "other formats."
        )


@click.command()
@click.argument("store")
@click.option(
    "--no-verify", "verify", flag_value=False, default=True, help="Trust finished tiles without reading them."
)
@click.option("--overwrite", "replace_files", is_flag=True, help="Let the picture replace any file.")
@run_options
def resume(store: str, outputs: Outputs, curves: bool, periods: Sequence[int], **settings: Any) -> None:
    """Finish an interrupted sweep, and compute damaged tiles again. The store holds all that is needed.

    \b
    Example:
      lyapmap resume fear.zarr
    """
    periods = periods_to_draw(curves, periods, bool(outputs.pictures))
    run_and_report(functools.partial(lm.resume, store), store, outputs, periods, **settings)


def run_and_report(
    compute: Callable[..., xr.Dataset],
    store: str | None,
    outputs: Outputs,
    periods: Sequence[int],
    scheduler: str | None,
    **settings: Any,
) -> None:
    from lyapmap.sweeps.tiles.runners import connected

    with _stopping_cleanly(), contextlib.nullcontext() if scheduler is None else connected(scheduler) as client:
        began = time.perf_counter()
        dataset = compute(client=client, progress=False if outputs.quiet else None, **settings)
        seconds = time.perf_counter() - began
    if not outputs.quiet:
        _echo_summary(dataset, seconds, store)
        if scheduler is None:  # or the cards are elsewhere
            _recommend_precision(dataset, settings["backend"], settings["device"])
    if outputs.pictures:
        _draw(dataset, outputs, periods, store)


def _echo_summary(dataset: xr.Dataset, seconds: float, store: str | None) -> None:
    name, backend = dataset.attrs["model_name"], dataset.attrs["backend"]
    click.echo(printable(f"{name}: {report.size_of(dataset)} in {seconds:,.1f} s on {backend}"))
    report.echo_table([*report.axis_rows(report.axis_values(dataset)), *report.run_rows(dataset)])
    if not report.axes_of(dataset):
        (report.echo_cell if "sampling" in dataset.attrs else report.echo_orbit)(dataset)
    echo_tally(dataset)
    if store is not None:
        click.echo(f"Store: {dataset.encoding['source']}")
    elif report.axes_of(dataset):
        click.echo("The values were not saved; -o STORE keeps them.")


def _recommend_precision(dataset: xr.Dataset, backend: str, device: Any) -> None:
    from lyapmap.kernels.selection import is_slow_in_float64

    used = dataset.attrs["backend"]
    if dataset.attrs["precision"] == "float64" and backend in (used, "auto"):
        with contextlib.suppress(BackendError):  # a finished store may have come from another machine
            if is_slow_in_float64(used, device):
                click.echo("This card is slow in float64. --precision mixed measures chaos in float32, and checks it.")


def _draw(dataset: xr.Dataset, outputs: Outputs, periods: Sequence[int], store: str | None) -> None:
    from lyapmap.plots.selection import middle_plane

    try:
        plane = middle_plane(dataset)
        outputs.draw(plane, curves=curves_over(plane, periods))
    except LyapmapError as error:
        raise type(error)(f"{error}{' The store is complete.' if store else ''}") from None


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Ctrl-C, and the SIGTERM with which a batch system ends a job, say how to resume and give the shell's status."""
    received = signal.SIGINT

    def interrupt(number: int, frame: object) -> None:
        nonlocal received
        received = signal.Signals(number)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
        try:
            yield
        except KeyboardInterrupt as stop:
            click.echo(" ".join(["\nInterrupted.", *getattr(stop, "__notes__", [])]), err=True)
            raise click.exceptions.Exit(128 + received) from None
