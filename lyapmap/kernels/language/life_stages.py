"""Which variables are stages of one species, such as its young and its adults."""

import numpy as np

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.systems.system import Formulas

_TRIALS = 16


def species_of(model: Formulas) -> list[int]:
    """For each variable, the first of those that it gives rise to when rare, and that give rise to it in turn.

    The values of the parameters have no say, so that all sweeps of a map share their kernels.
    """
    size, random = model.dimension, np.random.default_rng(0)
    values = {name: random.uniform(0.1, 0.9, _TRIALS) for name in (*model.params, *model.variables)}
    values.setdefault(model.clock, np.arange(float(_TRIALS)))
    feeds = np.eye(size, dtype=bool)
    for i, j in zip(*np.nonzero(~feeds), strict=True):
        (slope,) = Evaluator([model.jacobian[i][j]])(values | {model.variables[k]: np.zeros(_TRIALS) for k in (i, j)})
        feeds[i, j] = (np.abs(slope) > 0).any()
    reaches = np.linalg.matrix_power(feeds, size)
    return [int(first) for first in (reaches & reaches.T).argmax(1)]
