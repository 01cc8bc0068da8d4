from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lyapmap.kernels.backend import Piece
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.plan import Plan, Run


def run_once(program, outputs, backend=None, **families):
    """Run a program's one stage and return the fields `outputs`. Each input is a list of a family's rows."""
    inputs = {f"{name}_{k}": np.atleast_1d(row) for name, rows in families.items() for k, row in enumerate(rows)}
    (size,) = np.broadcast_shapes(*(row.shape for row in inputs.values()))
    results = np.empty((len(outputs), size), program.precision.name)

    def run():
        with (backend or CpuBackend()).table(program, size) as table:
            table.compute(
                Plan(program, (Run(*program.stages),)),
                [Piece((size,), inputs, dict(zip(outputs, results, strict=True)))],
            )

    with ThreadPoolExecutor(1, "lyapmap") as thread:  # a device is used only from lyapmap's threads
        thread.submit(run).result()
    return results
