"""Coordinates in which a step of a given length means the same for every model, whatever its units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values
from lyapmap.errors import InputError
from lyapmap.formulas.text.numbers import ends_of
from lyapmap.models.model import Model
from lyapmap.models.values import known_name, warn_of_idle_axes

NARROWEST = 1e-6
STRETCH = 5.0  # a unit step multiplies a population by exp(STRETCH)
_TWO_DECADES = 100
_AT_LOW_END = 1e-15
_PARAMETER_ROUNDING = 2e-16
ON_EDGE = 1e-10


@dataclass(frozen=True)
class Span:
    """A parameter's range, mapped to 0..1; by its logarithm if it covers more than two decades."""

    name: str
    low: float
    high: float

    @classmethod
    def checked(cls, model: Model, name: object, ends: object) -> "Span":
        name = known_name(model, name)
        low, high = sorted(ends_of(ends, f"the range of {name}", InputError))
        if not NARROWEST * max(abs(low), abs(high)) < high - low < math.inf:
            raise InputError(
                f"the range of {name}, {low!r} to {high!r}, is too narrow: its ends must differ by more than "
                f"{NARROWEST:g} of their size."
            )
        warn_of_idle_axes(model, [name])
        return cls(name, low, high)

    @property
    def _logarithmic(self) -> bool:
        return 0 < _TWO_DECADES * self.low < self.high

    def value(self, position: Array) -> Array:
        low, high = self.low, self.high
        inner = low * (high / low) ** position if self._logarithmic else low + (high - low) * position
        return np.where(np.abs(position) < _AT_LOW_END, low, np.where(position == 1, high, inner))

    def position(self, value: Array) -> Array:
        if self._logarithmic:
            return np.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def slope(self, value: Array) -> Array:
        return value * math.log(self.high / self.low) if self._logarithmic else 0 * value + (self.high - self.low)

    def zoom(self, model: Model) -> float:
        """The width relative to the parameter's magnitude, at most 1."""
        magnitude = max(abs(self.low), abs(self.high), abs(model.params[self.name]))
        return min(max((self.high - self.low) / magnitude, NARROWEST / 10), 1.0)


class Chart:
    """A cycle and its parameters as one vector u: the coordinates that are not held at zero, then the parameters.

    Populations enter by their logarithm, so a branch cannot slip onto the boundary; angles as they are, unreduced;
    other variables by asinh(x / typical), so a branch that runs off to infinity does so in few steps.
    """

    def __init__(self, system: Derivatives, spans: tuple[Span, ...], free: Array, typical: Array) -> None:
        self.system, self.spans, self.free, self.typical = system, spans, free, typical
        self.criterion, self.period, self.unknowns = criterion_of(system.model), len(free), int(free.sum())
        self.rates, self.rate = np.ones(len(typical)), 1.0  # of each equation and of the spectrum: Criterion.rates
        self.shifts = [shift for shift in system.shifts(self.period) if (np.roll(free, shift, axis=0) == free).all()]
        self.zoom = min(span.zoom(system.model) for span in spans)
        self.noise = _PARAMETER_ROUNDING / self.zoom  # how far rounding a parameter moves its position

    def encode(self, cycles: Array, values: Values) -> Array:
        ratio = cycles / self.typical
        state = np.where(self.system.angles, ratio, np.where(self.system.per_head, np.log(ratio), np.asinh(ratio)))
        return np.hstack([state[:, self.free] / STRETCH, *(span.position(values[span.name]) for span in self.spans)])

    def decode(self, u: Array) -> tuple[Array, Mapping[str, Array]]:
        state = np.zeros((len(u), *self.free.shape))
        state[:, self.free] = u[:, : self.unknowns] * STRETCH
        ratio = np.where(self.system.angles, state, np.where(self.system.per_head, np.exp(state), np.sinh(state)))
        values = {span.name: span.value(u[:, self.unknowns + k, None]) for k, span in enumerate(self.spans)}
        return self.system.reduced(ratio * self.typical * self.free, values), values

    def scales(self, cycles: Array, values: Values) -> Array:
        """The slope of each variable and parameter by its coordinate, up to STRETCH: (count, period, d + spans)."""
        dimension = len(self.typical)
        scales = np.empty((*cycles.shape[:2], dimension + len(self.spans)))
        state = np.where(self.system.per_head, cycles, np.hypot(cycles, self.typical))
        scales[..., :dimension] = np.where(self.system.angles | ~self.free, self.typical, state)
        for k, span in enumerate(self.spans):
            scales[..., dimension + k] = span.slope(values[span.name])
        return scales

    def scaled(self, tensor: Array, scales: Array) -> Array:
        """A derivative of any order, in the units `scales` of each point and of the point that follows it."""
        count, period, dimension, width = tensor.shape[:4]
        order = tensor.ndim - 3
        following = scales[:, np.arange(1, period + 1) % period, :dimension]
        tensor = tensor / following.reshape(count, period, dimension, *[1] * order)
        for axis in range(order):
            shape = count, period, *[1] * (axis + 1), width, *[1] * (order - axis - 1)
            tensor = tensor * scales[..., :width].reshape(shape)
        return tensor

    def shifted(self, u: Array, shift: int) -> Array:
        """The same cycles, listed from another of their points."""
        index = np.zeros(self.free.shape, int)
        index[self.free] = np.arange(self.unknowns)
        return np.hstack([u[:, np.roll(index, shift, axis=0)[self.free]], u[:, self.unknowns :]])

    def difference(self, u: Array, other: Array) -> Array:
        """u - other, with angles taken the short way round."""
        difference = u - other
        if self.system.angles.any():
            angles = np.flatnonzero(np.broadcast_to(self.system.angles, self.free.shape)[self.free])
            cycles, values = self.decode(u)
            turn = (self.system.turns(cycles, values) / (self.typical * STRETCH))[:, self.free][:, angles]
            difference[:, angles] -= turn * np.round(difference[:, angles] / turn)
        return difference

    def spreads(self, u: Array) -> list[Array]:
        """For each shorter period that divides this one, how far the cycles are from having it."""
        shifts = [shift for shift in self.shifts if shift and self.period % shift == 0]
        return [self.difference(self.shifted(u, shift), u) for shift in shifts]

    def embedded(self, u: Array) -> Array:
        """The first point and the parameters, placed so that equal states are near even across an angle's seam."""
        first = int(self.free[0].sum())
        cycles, values = self.decode(u)
        angles = self.system.angles & self.free[0]
        phase = 2 * np.pi * (cycles / self.system.turns(cycles, values))[:, 0, angles]
        plain = u[:, :first][:, ~angles[self.free[0]]]
        return np.hstack([plain, np.cos(phase) / STRETCH, np.sin(phase) / STRETCH, u[:, self.unknowns :]])

    def inside(self, u: Array, slack: float = ON_EDGE) -> Array:
        return np.asarray((np.abs(u[..., self.unknowns :] - 0.5) <= 0.5 + slack + 4 * self.noise).all(axis=-1))

    def changes_piece(self, a: Array, b: Array) -> bool:
        """Whether a kink or a jump of the map lies between two vectors."""
        pieces = self.system.piece(*self.decode(np.array([a, b])))
        return bool((pieces[0] != pieces[1]).any())

    def named(self, u: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The parameters and the first point."""
        (cycles, values), variables = self.decode(u), self.system.model.variables
        return {name: value[:, 0] for name, value in values.items()}, dict(zip(variables, cycles[:, 0].T, strict=True))

    def where(self, u: Array) -> str:
        return ", ".join(f"{name}={value.item():.6g}" for table in self.named(u[None]) for name, value in table.items())
