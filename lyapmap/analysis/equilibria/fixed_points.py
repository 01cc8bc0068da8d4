"""Every fixed point, or every cycle of one period, at one set of parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lyapmap.analysis.equilibria import search
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, monodromy, shooting_matrix
from lyapmap.analysis.equilibria.incomplete import warn_incomplete
from lyapmap.analysis.equilibria.multipliers import ON_CIRCLE, StabilityClass, classify, sorted_multipliers
from lyapmap.analysis.equilibria.search import Found
from lyapmap.formulas.numbers import Formula
from lyapmap.maps.equilibrium import INTERIOR, interior_fixed_point
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import formulas_of
from lyapmap.maps.values import with_values

MAX_POINTS = 1000
_GUESSES = 400  # a round, for each variable
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A fixed point or a cycle.

    state:       variable -> value; of a cycle, the point with the least first variable.
    multipliers: the eigenvalues of `jacobian`, complex, largest modulus first.
    kind:        stable_node, stable_spiral, unstable_node, unstable_spiral, saddle, non_hyperbolic or
                 not_differentiable.
    label:       the name of the model's closed form for this point, "interior", or "".
    points:      the whole cycle in the order visited, in the shape (period, dimension).
    jacobian:    of `period` steps, at `state`.
    isolated:    False if the point stands for a curve or a surface of such points.
    """

    state: dict[str, float]
    multipliers: Array
    kind: str
    label: str
    period: int
    points: Array = field(repr=False)
    jacobian: Array = field(repr=False)
    isolated: bool = True
    warnings: tuple[str, ...] = ()

    @property
    def stable(self) -> bool:
        return self.kind.startswith("stable")


@np.errstate(all="ignore")
def _find_all(system: Derivatives, period: int, known: Mapping[str, Array]) -> tuple[Found, Found, bool]:
    """Isolated cycles, members of continua, and whether more guesses had stopped finding anything new."""
    random, dimension = np.random.default_rng(0), system.model.dimension
    starts = np.concatenate([system.start(np.zeros((1, 1, dimension)), {}), search.guesses(system, {}, 99, 1, random)])
    given = np.array(list(known.values())).reshape(-1, period, dimension)
    starts = np.concatenate([given, search.attractor_guesses(system, {}, starts, period)])
    found, continua = _split(system, search.find(system, {}, starts))
    count, quiet = -1, 0
    batch = int(_GUESSES * max(dimension, 2) * min(32 / (period * dimension), 1) ** 2)  # long cycles cost more
    for _ in range(_ROUNDS):
        starts = search.guesses(system, {}, batch, period, random)
        if len(found.cycles):
            # Cycles come in clusters, and the points found so far tell the true scale of each variable.
            points = found.cycles.reshape(-1, dimension)
            nearby = points[random.integers(len(points), size=starts.shape[:2])]
            spread = 10 ** random.uniform(-3, 0.3, (len(starts), 1, 1)) * random.normal(size=starts.shape)
            mixed = random.random((len(starts), 1, dimension)) < 0.25
            starts = np.concatenate([starts, np.where(mixed, starts, nearby * np.exp(spread))[: batch // 2]])
        isolated, members = _split(system, search.find(system, {}, starts))
        found, continua = search.distinct(system, found + isolated), continua + members
        quiet = quiet + 1 if len(found.cycles) == count else 0
        count = len(found.cycles)
        if quiet >= (1 if count <= 4 and period == 1 else 2) or count > MAX_POINTS:
            break
    return found, continua, quiet > 0


def _split(system: Derivatives, found: Found) -> tuple[Found, Found]:
    member = found.singular.copy()
    member[member] = _in_continuum(system, found.cycles[member])
    return found[~member], found[member]


def _in_continuum(system: Derivatives, cycles: Array) -> Array:
    """Whether a push along the neutral direction leads to another cycle, instead of back to the same one."""
    if not len(cycles):
        return np.zeros(0, bool)
    size = system.size({}, 1)
    scale = np.where(cycles > 0, cycles, size) if system.model.populations else np.maximum(np.abs(cycles), size)
    jacobians = system.first(cycles, {}) * scale[:, :, None, :] / np.roll(scale, -1, axis=1)[..., None]
    neutral = np.linalg.svd(np.nan_to_num(shooting_matrix(jacobians), posinf=0, neginf=0))[2][:, -1]
    neutral = np.where(np.abs(neutral) > 1e-9, neutral, 0.0).reshape(cycles.shape)
    result = np.zeros(len(cycles), bool)
    for push in (0.01, -0.01):
        landed = search.newton(system, {}, cycles + push * neutral * scale)
        distance = np.abs(system.shortest(landed - cycles, {}) / scale).max(axis=(1, 2))
        singular = np.isfinite(distance)
        singular[singular] = search.uncertainty(system, {}, landed[singular])[1]
        result |= singular & (distance > 1e-3)
    return result


def _representatives(system: Derivatives, continua: Found) -> Found:
    """For each set of absent species, the member of a continuum that is nearest to the start."""
    size = system.size({}, 1)
    distance = np.abs(continua.cycles - system.start(size, {})) / size
    continua = continua[np.argsort(np.nan_to_num(distance).max(axis=2).min(axis=1), kind="stable")]
    faces = (continua.cycles == 0).all(axis=1) & system.model.populations
    return continua[np.unique(faces, axis=0, return_index=True)[1]]


@np.errstate(all="ignore")
def _describe(
    system: Derivatives, cycle: Array, uncertainty: Array, isolated: bool, known: Mapping[str, Array]
) -> FixedPoint:
    first = search.first_point(cycle)
    cycle, uncertainty = np.roll(cycle, -first, axis=0), np.roll(uncertainty, -first, axis=0)
    jacobian = monodromy(system.first(cycle, {}))
    multipliers = sorted_multipliers(jacobian)
    warnings, tolerance = [], ON_CIRCLE
    if (system.kinks(cycle, {}) == 0).any():
        warnings.append("it lies on a kink of the map, so the Jacobian is that of one side")
    elif np.abs(multipliers - 1).min() < 1e-4:
        # A double root is known to half the digits, and so is its multiplier.
        pushes = np.eye(cycle.size).reshape(-1, *cycle.shape) * uncertainty
        shaken = sorted_multipliers(monodromy(system.first(cycle + pushes, {})))
        tolerance += np.nan_to_num(np.abs(np.abs(shaken - 1).min(axis=1) - np.abs(multipliers - 1).min())).sum()
        isolated = isolated and not _in_continuum(system, cycle[None]).item()
    if not isolated:
        warnings.append("it is not isolated: it stands for a continuum of such points")
    near = uncertainty + 1e-9 * np.abs(cycle)
    labels = [label for label, point in known.items() if (np.abs(system.shortest(point - cycle, {})) <= near).all()]
    return FixedPoint(
        state=dict(zip(system.model.variables, cycle[0].tolist(), strict=True)),
        multipliers=multipliers,
        kind=StabilityClass(classify(multipliers, tolerance).item()).name.lower(),
        label=labels[0] if labels else "",
        period=len(cycle),
        points=cycle,
        jacobian=jacobian,
        isolated=isolated,
        warnings=tuple(warnings),
    )


def fixed_points(model: ModelLike, period: int = 1, *, params: Mapping[str, Formula] | None = None) -> list[FixedPoint]:
    """The fixed points of a map, or its cycles of least period `period`, each once and in ascending order.

    A population model's list has the interior and the boundary points, and none with a negative population. A state
    where the formulas are undefined, such as 0/0 at the origin, is not a fixed point.

    Newton's method runs from thousands of guesses until more of them find nothing new; if that does not happen, an
    IncompleteWarning says so. Every point returned satisfies its equations to within rounding.
    """
    model = with_values(load_model(model), params)
    period, system = search.checked_period(model, period), Derivatives(model)
    known = {}
    if period == 1:
        known = {label: table(np.zeros((1, model.dimension)), {}) for label, table in system.closed_forms.items()}
        known.setdefault(INTERIOR, interior_fixed_point(formulas_of(model), {})[None])
    found, continua, complete = _find_all(system, period, known)
    if not complete:
        what = "fixed points" if period == 1 else f"cycles of period {period}"
        warn_incomplete([f"{model.name} may have more {what}: the search was still finding new ones when it stopped."])
    nearest = np.argsort((np.abs(found.cycles) / system.size({}, 1)).max(axis=(1, 2)), kind="stable")
    groups = {True: found[nearest[:MAX_POINTS]], False: _representatives(system, continua)}
    points = [
        _describe(system, cycle, uncertainty, isolated, known)
        for isolated, group in groups.items()
        for cycle, uncertainty in zip(group.cycles, group.uncertainty, strict=True)
    ]
    return sorted(points, key=lambda point: [float(f"{value:.11e}") for value in point.state.values()])
