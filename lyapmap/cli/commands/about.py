"""The commands `models`, `kernel`, `doctor` and `discretize`."""

from typing import Any

import click

import lyapmap as lm
from lyapmap.cli import options, report
from lyapmap.cli.assignments import apply_assignments
from lyapmap.cli.outputs import MODEL_ENDING, write_model
from lyapmap.errors import InputError, StoreError
from lyapmap.io.files import checked_output
from lyapmap.io.typesetting import printable


@click.command()
@click.argument("model", required=False)
@click.option("--jacobian", is_flag=True, help="Print the model's Jacobian instead.")
def models(model: str | None, jacobian: bool) -> None:
    """List the built-in maps and flows, or print one as a model file.

    \b
    Examples:
      lyapmap models
      lyapmap models fear > my_model.toml
    """
    from lyapmap.models.loading import builtin_names
    from lyapmap.models.model import formulas_of, kind_of

    if model is None:
        listed = [lm.load_model(name) for name in builtin_names()]
        kinds = [kind_of(one).terms.model for one in listed]
        report.echo_table(
            (one.name, f"{kind:<4}  {one.description}. {one.citation}") for one, kind in zip(listed, kinds, strict=True)
        )
    elif jacobian:
        from lyapmap.formulas.calculus import jacobian as derivatives
        from lyapmap.formulas.symbolic import with_shared_terms

        names = (loaded := lm.load_model(model)).variables
        terms, matrix = with_shared_terms(derivatives(formulas_of(loaded).typed_step, names))
        entries = [(f"d{a}'/d{b}", matrix[i, j]) for i, a in enumerate(names) for j, b in enumerate(names)]
        report.echo_table([*entries, *((f"where {name} =", term) for name, term in terms.items())])
    else:
        click.echo(lm.load_model(model).to_toml().encode(), nl=False)  # a model file is UTF-8, whatever the console is


@click.command()
@click.argument("model")
@click.option(
    "--target",
    type=click.Choice(["cpu", "cuda", "opencl"]),
    default="cpu",
    show_default=True,
    help="LLVM IR, CUDA C or OpenCL C.",
)
@options.precision_option
def kernel(model: str, target: str, precision: str) -> None:
    """Print the source that is generated for a model.

    \b
    Example:
      lyapmap kernel fear --target cuda
    """
    from lyapmap.kernels.cpu.compiler import vector_bits, vector_registers
    from lyapmap.kernels.cpu.printer import module_source, widest_functions
    from lyapmap.kernels.gpu.source import device_source
    from lyapmap.kernels.life import draft_program, lyapunov_program
    from lyapmap.kernels.selection import RUNTIMES
    from lyapmap.models.model import method_of
    from lyapmap.sweeps.settings import Settings

    method = method_of(lm.load_model(model), Settings(precision=precision).word)
    for program in [lyapunov_program(method), *([draft_program(method)] if precision == "mixed" else [])]:
        if target == "cpu":
            click.echo(module_source(program, widest_functions(program, vector_registers()), vector_bits()))
        else:
            click.echo(device_source(program, RUNTIMES[target].DIALECT))


@click.command()
def doctor() -> None:
    """Report the processors, run a small plane on each, compare them, and print their speed.

    The exit status is 1 if a result is wrong.

    \b
    Example:
      lyapmap doctor
    """
    from lyapmap.sweeps.doctor import machine, trials

    click.echo(f"lyapmap {lm.__version__}")
    report.echo_table(machine())
    sound = True
    for trial in trials():
        sound &= trial.sound
        click.echo(trial.line)
    if not sound:
        raise click.ClickException("a back end gave wrong results. Do not use it, and please report this output.")


@click.command()
@click.argument("flow")
@click.argument("values", nargs=-1, metavar="[NAME=VALUE]...")
@click.option(
    "--method",
    type=click.Choice(["euler", "exponential", "fractional"]),
    default="euler",
    show_default=True,
    help="x + h f, x exp(h f/x), or x + h^alpha/Gamma(alpha + 1) f.",
)
@click.option("--step", metavar="VALUE", help="The value of the step h.  [default: the flow's step, or 1]")
@click.option("--order", metavar="VALUE", help="The value of the fractional order alpha.  [default: 1]")
@click.option("--step-name", metavar="NAME", help="[default: h, or dt if the equations use h]")
@click.option("--order-name", metavar="NAME", help="[default: alpha, or order if the equations use alpha]")
@click.option("-o", "--output", "paths", multiple=True, metavar="FILE", help="Write the new model to this .toml file.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def discretize(flow: str, values: tuple[str, ...], paths: tuple[str, ...], overwrite: bool, **scheme: Any) -> None:
    """Turn a differential equation into a map.

    FLOW is a built-in flow, or a model file whose equations are rates of change. The map is printed, or written
    with -o.

    \b
    Examples:
      lyapmap discretize lorenz --step 0.01 -o euler.toml
      lyapmap discretize flow.toml --method exponential -o map.toml
      lyapmap discretize flow.toml --method fractional --step 0.75 --order 0.8
    """
    for output in paths:
        if not output.lower().endswith(MODEL_ENDING):
            raise StoreError(f"a model file's name ends in {MODEL_ENDING}, and {output!r} does not.")
        checked_output(output, overwrite)
    given = apply_assignments(lm.discretize(flow, **scheme), values)
    if given.ranges:
        raise InputError(f"discretize takes one value of {next(iter(given.ranges))}; sweep the map that it writes.")
    if paths:
        for output in dict.fromkeys(paths):
            write_model(given.model, output, overwrite)
        click.echo(printable(given.model.description))
    else:
        click.echo(given.model.to_toml().encode(), nl=False)  # a model file is UTF-8, whatever the console is
