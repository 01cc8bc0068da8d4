from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lyapmap.kernels.backend import Piece
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.fields import GIVEN, Field
from lyapmap.kernels.language.plan import Plan, Run
from lyapmap.kernels.steppers.equations import Equations
from lyapmap.models.model import method_of


def field(name, *shape):
    return Field(name, "for a test", shape, GIVEN)


def value_and_slopes(stage, model, state, clock=0):
    """The model's first formula and its derivatives, with the parameters as literals."""
    dynamics = method_of(model).setup.dynamics
    equations = Equations(
        stage, dynamics, [stage.value(float(value)) for value in dynamics.constant_values(model.params)]
    )
    return [equations.right_sides(state, stage.value(clock))[0], *equations.jacobian(state, stage.value(clock))[0]]


def run_once(program, outputs, backend=None, **families):
    """Run a program's first stage and return the fields `outputs`. Each input is a list of a family's rows."""
    inputs = {f"{name}_{k}": np.atleast_1d(row) for name, rows in families.items() for k, row in enumerate(rows)}
    (size,) = np.broadcast_shapes(*(row.shape for row in inputs.values()))
    results = np.empty((len(outputs), size), program.precision.name)

    def run():
        with (backend or CpuBackend()).table(program, size) as table:
            table.compute(
                Plan(program, (Run(next(iter(program.stages))),)),
                [Piece((size,), inputs, dict(zip(outputs, results, strict=True)))],
            )

    with ThreadPoolExecutor(1, "lyapmap") as thread:  # a device is used only from lyapmap's threads
        thread.submit(run).result()
    return results
