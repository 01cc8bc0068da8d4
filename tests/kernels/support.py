import numpy as np

from lyapmap.kernels.backend import Piece
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.plan import Plan, Run


def run_once(program, output, members=None, **families):
    """Run a program's one stage on the CPU. Each input is a list of a family's rows."""
    inputs = {f"{name}_{k}": np.atleast_1d(row) for name, rows in families.items() for k, row in enumerate(rows)}
    (size,) = np.broadcast_shapes(*(row.shape for row in inputs.values()))
    result = np.empty((size, members) if members else size, program.precision.name)
    with CpuBackend().table(program, size) as table:
        table.compute(Plan(program, (Run(*program.stages),)), [Piece((size,), inputs, {output: result})])
    return result
