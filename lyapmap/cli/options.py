"""Options that several commands share. Each reaches the command under the name of the Python keyword."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def thousands_advice(text: str) -> str:
    """For a count that is written with a sign between the thousands."""
    if not re.fullmatch(r"[1-9]\d{0,2}(?:[.,' ]\d{3})+", text):
        return ""
    return f"write {re.sub('[^0-9]', '', text)} for {text}, with no sign between the thousands."


class _Count(click.ParamType):
    """A whole number, which may be written as 1e6. The engine checks its range."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        if advice := thousands_advice(str(value)):
            self.fail(advice, param, ctx)
        try:
            number = float(value)
        except ValueError:
            number = 0.5
        if not number.is_integer():
            self.fail(f"{value!r} is not a whole number.", param, ctx)
        return int(number)


class _Counts(click.ParamType):
    """One number, several joined by commas, or one of `words`."""

    name = "counts"

    def __init__(self, *words: str) -> None:
        self._words = words

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value in self._words or not isinstance(value, str):
            return value
        numbers = [COUNT.convert(part, param, ctx) for part in value.split(",")]
        return numbers[0] if len(numbers) == 1 else numbers


COUNT = _Count()
COUNTS = _Counts()


def _names(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def _observables(ctx: click.Context, param: click.Parameter, words: tuple[str, ...]) -> dict[str, str] | None:
    table: dict[str, str] = {}
    for word in words:
        if not (found := re.fullmatch(r"\s*(\w+)\s*=(?!=)(.+)", word, re.DOTALL)):
            raise click.BadParameter(f'give {word!r} a name, as in "harvest=h*x".')
        if table.setdefault(found[1], found[2]) != found[2]:
            raise click.BadParameter(f"{found[1]} is given twice.")
    return table or None


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that adds `options`, listed in this order in the help."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def length_options(
    steps: str = "10240; for a flow 100000", transient: str = "1024; for a flow 20000"
) -> Callable[[Command], Command]:
    """All are None unless given, as the defaults depend on the model. The arguments say what they are in the help."""
    return together(
        click.option("--steps", type=COUNT, help=f"Steps after the transient.  [default: {steps}]"),
        click.option("--transient", type=COUNT, help=f"Steps to discard first.  [default: {transient}]"),
        click.option("--time", metavar="TIME", help="For a flow: in place of --steps, in its own time."),
        click.option("--transient-time", metavar="TIME", help="For a flow: likewise in place of --transient."),
        click.option(
            "--time-step",
            metavar="TIME",
            help="For a flow: a fixed step. The number of steps stays, unless times are given.",
        ),
        click.option("--tolerance", metavar="ERROR", help="For a flow: let it choose its steps, with this error."),
    )


def given_sampling(settings: dict[str, Any]) -> dict[str, Any]:
    """Take `sampling_options` out of a command's settings, and return those that were given."""
    return {name: value for name in ("samples", "seed") if (value := settings.pop(name)) is not None}


def _distinct(ctx: click.Context, param: click.Parameter, counts: int | list[int] | None) -> list[int]:
    return [] if counts is None else [counts] if isinstance(counts, int) else list(dict.fromkeys(counts))


def period_option(text: str) -> Callable[[Command], Command]:
    """The command gets the list `periods`, which is empty if none was given."""
    return click.option("--period", "--periods", "periods", type=COUNTS, metavar="1,2,4", callback=_distinct, help=text)


PRECISIONS = ("float64", "mixed", "float32")
precision_option = click.option(
    "--precision",
    type=click.Choice(PRECISIONS),
    default="float64",
    show_default=True,
    help="mixed measures chaos in float32, and gives all other cells in float64.",
)
max_steps_option = click.option(
    "--max-steps", type=COUNT, help="Run doubtful cells on, up to this many steps in all; 4e5 suits a map, 4e6 a flow."
)
maxima_option = together(
    click.option(
        "--maxima-of",
        metavar="VARIABLE",
        help="For a flow: the period counts its maxima.  [default: the first variable]",
    ),
    click.option("--maxima-above", type=float, metavar="LEVEL", help="Only the maxima above this level count."),
)
section_option = click.option(
    "--section", metavar="FORMULA", help='For a flow: only the points where this rises through 0, as in "z - 27".'
)
quantity_options = together(
    click.option(
        "--observe",
        multiple=True,
        callback=_observables,
        metavar="NAME=FORMULA",
        help='Give the mean, spread and range of a formula, as in "harvest=h*x". It may be repeated.',
    ),
    click.option("--first-passage", metavar="CONDITION", help='Give the time when this first holds, as in "x < 1e-3".'),
)
sampling_options = together(
    click.option("--samples", type=COUNT, help="The starts that each cell tries.  [default: 32]"),
    click.option("--seed", type=int, help="Picks the starts.  [default: 0]"),
)
FINITE_TIME_HELP = "Give the plain mean over the steps, even on a cycle."
variables_option = click.option(
    "--variables", metavar="NAMES", callback=_names, help="Only these outputs, as in mle,period."
)
backend_option = click.option(
    "--backend",
    type=click.Choice(["auto", "cpu", "cuda", "opencl"]),
    default="auto",
    show_default=True,
    help="auto takes a usable CUDA GPU, and else the CPU.",
)
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Show no progress, no notices and no summary.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, with every digit, not a table.")

# What decides a sweep's numbers.
numerical_options = together(
    length_options(),
    maxima_option,
    max_steps_option,
    click.option("--finite-time", is_flag=True, help=FINITE_TIME_HELP),
    precision_option,
    click.option(
        "--no-early-exit",
        "early_exit",
        flag_value=False,
        default=True,
        help="Run every step, even after an orbit has escaped or reached a stable cycle.",
    ),
    click.option(
        "--zero-tolerance",
        type=float,
        help="Exponents up to this size count as zero.  [default: each cell's own error]",
    ),
)
# backend, device, threads: where they are computed.
processor_options = together(
    backend_option,
    click.option(
        "--device", type=_Counts("all"), metavar="GPUS", help="The CUDA or OpenCL devices to use: 0, 0,1 or all."
    ),
    click.option("--threads", type=COUNT, help="CPU threads.  [default: one for each core]"),
)
