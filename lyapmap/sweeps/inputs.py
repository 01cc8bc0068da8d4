"""What a table is given for each cell: the hoisted constants and the start, and in them a flow's unit of time."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.formulas.expression import ZERO, Expr, symbol
from lyapmap.kernels.backend import Array, Backend, Piece, Signals, compute_pieces
from lyapmap.kernels.cell import START
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.orbits.time_scale import STAYS, TIME_SCALE, time_scale_plan
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.models.model import Model, formulas_of, method_of
from lyapmap.sweeps.settings import Settings
from lyapmap.systems.flow import TIME_STEP, USUAL_STEP

Values = dict[str, Any]  # of parameters and of swept start values; the arrays broadcast against each other

_MOST_UNITS_IN_A_PERIOD = 1000  # so that a run holds a hundred periods of a forcing, however slow that is


@functools.lru_cache(maxsize=64)
def evaluator(formulas: tuple[Expr, ...]) -> Callable[[Values], list[Array]]:
    return Evaluator(formulas, REPRODUCIBLE)


def sparse_inputs(model: Model, values: Values, dimensions: int) -> tuple[list[Array], list[Array]]:
    """The constants and the start, in float64. Each has the length 1 along an axis that it does not use."""
    starts = tuple(symbol(name) if name in values else formulas_of(model).start[name] for name in model.variables)
    constants, start = (
        [np.array(row, float, copy=None, ndmin=dimensions) for row in rows]
        for rows in (method_of(model).setup.dynamics.constant_values(values), evaluator(starts)(values))
    )
    return constants, start


def as_fields(constants: Sequence[Array] | Array, start: Sequence[Array] | Array) -> dict[str, Array]:
    return CONSTANTS.named(constants) | START.named(start)


@functools.cache
def _round_units() -> Array:
    return np.array([float(f"{digits}e{power}") for power in range(-300, 300) for digits in (1, 1.5, 2, 3, 5, 7)])


def has_open_unit(model: Model, settings: Settings) -> bool:
    return not formulas_of(model).has_step and settings.time_step is None


def values_with_unit(
    model: Model,
    settings: Settings,
    given: Mapping[str, Array],
    shared: tuple[int, ...] = (),
    backend: Backend | None = None,
    signals: Signals | None = None,
) -> Values:
    """All the values for the orbits that `given` describes. Along the axes `shared`, they have one unit of time."""
    values = {**formulas_of(model).values, **given}
    if not has_open_unit(model, settings):
        return values | ({TIME_STEP: settings.time_step} if settings.time_step else {})
    shape = np.broadcast_shapes(*(np.shape(value) for value in given.values()))
    found = {field.name: np.empty(shape, settings.word) for field in (TIME_SCALE, STAYS)}
    piece = Piece(shape, as_fields(*sparse_inputs(model, values, len(shape))), found)
    plan = time_scale_plan(method_of(model, settings.word).setup)
    compute_pieces(plan, [piece], backend or CpuBackend(), signals or Signals())
    scales, stays = found[TIME_SCALE.name].astype(float), found[STAYS.name] > 0
    # The busiest of the orbits that stay sets the pace; and if all escape, the one that takes longest over it.
    least = np.fmin.reduce(np.where(stays, scales, np.nan), shared, keepdims=True)
    scales = np.where(np.isnan(least), np.fmax.reduce(scales, shared, keepdims=True), least)
    (period,) = evaluator((formulas_of(model).forcing_period or ZERO,))(values)
    scales = np.fmax(scales, np.where(period < np.inf, period, 0) / _MOST_UNITS_IN_A_PERIOD)
    scales = np.where(scales > 0, scales, USUAL_STEP)
    if least_transient := (settings.given or {}).get("transient_time"):
        scales = np.maximum(scales, least_transient / settings.transient)
    return values | {TIME_STEP: _round_units().take(np.searchsorted(_round_units(), scales), mode="clip")}
