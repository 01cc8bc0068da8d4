"""Test an identity by evaluating it at many points. Algebra would miss most of the ways to type one."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import Expr
from lyapmap.formulas.rounding import EPSILON, rounding_bounds

SLACK = 64  # rounding bounds that a true identity may be off by
_PROBES = 128
_FEWEST_DEFINED = 4


def generic_values(names: Iterable[str]) -> dict[str, NDArray[np.float64]]:
    """Positive values with nothing special about them, the same in every run."""
    random = np.random.default_rng(0)
    return {name: 10 ** random.uniform(-1.5, 1.5, _PROBES) for name in sorted(names)}


def with_errors(formulas: Sequence[Expr], values: Mapping[str, ArrayLike]) -> list[NDArray[np.float64]]:
    """The results, and bounds on their rounding errors; both with a row for each formula."""
    results = np.array(np.broadcast_arrays(*Evaluator([*formulas, *rounding_bounds(formulas)])(values)), float)
    return [results[: len(formulas)], EPSILON * results[len(formulas) :]]


def vanish(formulas: Sequence[Expr], values: Mapping[str, ArrayLike]) -> bool:
    """Whether each formula is zero to within rounding wherever it is defined, and is so at several of the points."""
    results, errors = (table.reshape(len(formulas), -1) for table in with_errors(formulas, values))
    defined = np.isfinite(results) & np.isfinite(errors)
    enough = defined.sum(axis=1) >= min(_FEWEST_DEFINED, results.shape[1])
    return bool(enough.all() and (np.abs(results[defined]) <= SLACK * errors[defined]).all())


def always_vanish(formulas: Sequence[Expr]) -> bool:
    return vanish(formulas, generic_values({name for formula in formulas for name in formula.symbols}))
