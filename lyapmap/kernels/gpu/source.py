"""The source of a program for a device."""

from collections.abc import Iterable

from lyapmap.kernels.gpu.dialects import MOVER_SOURCE, Dialect
from lyapmap.kernels.gpu.pausing import PausingPrinter
from lyapmap.kernels.gpu.printer import Printer, scale_source
from lyapmap.kernels.language.program import Program


def device_source(
    program: Program, dialect: Dialect, stages: Iterable[str] | None = None, movers: bool = True, pausing: bool = False
) -> str:
    """A kernel for each stage. Field f of a cell is table[f*stride + cell], so that accesses coalesce."""
    kernels = [
        (PausingPrinter if pausing or name in program.open_ended else Printer)(program, program.stages[name], dialect)
        for name in (program.stages if stages is None else stages)
    ]
    shared = [dialect.prelude(program.precision), scale_source(program.precision, dialect), *[MOVER_SOURCE] * movers]
    return "\n".join([*shared, *(printer.kernel() for printer in kernels)])
