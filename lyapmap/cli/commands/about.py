"""The commands `models`, `kernel` and `doctor`."""

import click

import lyapmap as lm
from lyapmap.cli import options, report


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
    from lyapmap.models.model import kind_of

    if model is None:
        listed = [lm.load_model(name) for name in builtin_names()]
        kinds = [kind_of(one).terms.model for one in listed]
        report.echo_table(
            (one.name, f"{kind:<4}  {one.description}. {one.citation}") for one, kind in zip(listed, kinds, strict=True)
        )
    elif jacobian:
        loaded = lm.load_model(model)
        names, matrix = loaded.variables, loaded.jacobian()
        report.echo_table((f"d{a}'/d{b}", matrix[i, j]) for i, a in enumerate(names) for j, b in enumerate(names))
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
    from lyapmap.kernels.cpu.printer import module_source
    from lyapmap.kernels.gpu.printer import device_source
    from lyapmap.kernels.life import lyapunov_program
    from lyapmap.kernels.selection import RUNTIMES
    from lyapmap.models.model import method_of

    program = lyapunov_program(method_of(lm.load_model(model), precision))
    if target == "cpu":
        click.echo(module_source(program, program.stages, vector_bits(), vector_registers()))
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
        speed = f"{trial.cells / trial.seconds:,.0f} cells/s on {trial.cells:,} cells"
        click.echo(
            f"{trial.processor}, {trial.precision}: {speed}; {'ok' if trial.sound else 'WRONG'}: {trial.finding}"
        )
    if not sound:
        raise click.ClickException("a back end gave wrong results. Do not use it, and please report this output.")
