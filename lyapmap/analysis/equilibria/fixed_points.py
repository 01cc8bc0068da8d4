"""Every fixed point, or every cycle of one period, at one set of parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lyapmap.analysis.equilibria import search, shooting
from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, monodromy, shooting_matrix
from lyapmap.analysis.equilibria.interior import interior_solver
from lyapmap.analysis.equilibria.multipliers import NO_COMPONENT, StabilityClass
from lyapmap.analysis.equilibria.search import Found, warn_incomplete
from lyapmap.io.notebook import Results, Row, ShownAsRow
from lyapmap.io.typesetting import in_words
from lyapmap.models.kind import Terms
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.values import Given, with_values
from lyapmap.progress import long_work, part_of
from lyapmap.systems.equilibrium import INTERIOR

MAX_POINTS = 1000
_ORBITS = 99  # whose ends are the first guesses, beside that of the start
_GUESSES = 400  # a round, for each variable
_CHEAP_UNKNOWNS = 32  # a longer cycle costs more, and gets fewer guesses
_ROUNDS = 12
_FEW_POINTS = 4  # so few fixed points need one round with nothing new, not two
_PUSH, _STAYS_AWAY = 0.01, 1e-3  # along a neutral direction, in units of each coordinate
_SAME_POINT = 1e-9  # relative
_SIDES = 32
_BESIDE, _FARTHER = 1e-13, 1e-11  # of each coordinate's size
_STEEPER = 1e-6  # relative; the Jacobian changes far less than this over such a distance
_UNBOUNDED = 1.1  # the growth of a slope, from the farther point to the nearer, that no smooth side has
_JUMP = 1e-5  # of each coordinate's size


@dataclass(frozen=True, eq=False)
class FixedPoint(ShownAsRow):
    """A fixed point or a cycle of a map, or an equilibrium of a flow.

    state:       variable -> value; of a cycle, the point with the least first variable. Under forcing, it is
                 among those at n = 0.
    multipliers: the eigenvalues of `jacobian`, complex, largest modulus first. Each conserved sum has a 1 here,
                 which `kind` leaves out.
    kind:        stable_node, stable_spiral, unstable_node, unstable_spiral, saddle, non_hyperbolic or
                 not_differentiable.
    label:       the name of the model's closed form for this point, "interior", or "".
    points:      the whole cycle in the order visited, in the shape (period, dimension).
    jacobian:    of `period` steps, at `state`.
    isolated:    False if the point stands for a curve or a surface of such points, on the start's level of
                 any conserved sum.
    eigenvalues: of a flow, whose `multipliers` are None: those of the Jacobian of its rates, largest real part first.
                 Each conserved sum has a 0 here.
    """

    state: dict[str, float]
    multipliers: Array | None
    kind: str
    label: str
    period: int
    points: Array = field(repr=False)
    jacobian: Array = field(repr=False)
    isolated: bool = True
    warnings: tuple[str, ...] = ()
    eigenvalues: Array | None = None
    _terms: Terms = field(kw_only=True, repr=False)
    _labels: Mapping[str, str] = field(kw_only=True, repr=False, default_factory=dict)

    @property
    def stable(self) -> bool:
        return self.kind.startswith("stable")

    def _row(self) -> Row:
        spectrum = f"{self._terms.eigenvalue}s"
        first = ("point", self.label), ("period", self.period if self.period > 1 else None)
        last = (spectrum, getattr(self, spectrum)), ("kind", in_words(self.kind)), ("warnings", self.warnings)
        return [*first, *self.state.items(), *last]


def fixed_points(model: ModelLike, period: int = 1, *, params: Given = None, initial: Given = None) -> list[FixedPoint]:
    """The fixed points of a map, or its cycles of least period `period`, each once and in ascending order.

    A population model's list has the interior and the boundary points, and none with a negative population. A state
    where the formulas are undefined, such as 0/0 at the origin, is not a fixed point. Where a weighted sum of the
    variables is conserved, the points are those on its level at the start, which `initial` changes. Under periodic
    forcing `period` is a multiple of the forcing period, and 1 stands for that period itself. Of a flow, these are
    the equilibria.

    Newton's method runs from thousands of guesses until more of them find nothing new; if that does not happen, an
    IncompleteWarning says so. Every point returned satisfies its equations to within rounding.
    """
    model = with_values(load_model(model), params, initial)
    period, system = search.checked_period(model, period), Derivatives.on_levels(model, {})
    with np.errstate(all="ignore"):
        known = _labelled_points(system) if period == system.forcing_steps else {}
        found, continua, complete = _find_all(system, period, known)
        nearest = np.argsort((np.abs(found.cycles) / system.size({}, 1)).max(axis=(1, 2)), kind="stable")
        groups = {True: found[nearest[:MAX_POINTS]], False: _representatives(system, continua)}
        points = [
            _describe(system, cycle, uncertainty, isolated, known)
            for isolated, group in groups.items()
            for cycle, uncertainty in zip(group.cycles, group.uncertainty, strict=True)
        ]
    what = search.subject(model, period)
    more = f"{model.name} may have more {what}: the search was still finding new ones when it stopped."
    warn_incomplete([*[more] * (not complete), *system.formulas.unlisted()])
    return Results(sorted(points, key=lambda point: [search.rounded(value) for value in point.state.values()]))


def _labelled_points(system: Derivatives) -> dict[str, Array]:
    """Each as a cycle of one forcing period."""
    blank = np.zeros((1, 1, system.model.dimension))
    states = {label: table(blank, {}) for label, table in system.closed_forms.items()}
    if INTERIOR not in states:
        states[INTERIOR] = interior_solver(system, reproducible=True).solve({}).reshape(blank.shape)
    return {label: system.orbit(state, {}, system.forcing_steps)[0] for label, state in states.items()}


def _find_all(system: Derivatives, period: int, known: Mapping[str, Array]) -> tuple[Found, Found, bool]:
    """Isolated cycles, members of continua, and whether more guesses had stopped finding anything new."""
    random, dimension = np.random.default_rng(0), system.model.dimension
    start = system.start(np.zeros((1, 1, dimension)), {})
    starts = np.concatenate([start, search.random_cycles(system, {}, _ORBITS, 1, random)])
    given = np.array(list(known.values())).reshape(-1, period, dimension)
    batch = int(_GUESSES * max(dimension, 2) * min(_CHEAP_UNKNOWNS / (period * dimension), 1) ** 2)
    first = np.concatenate([given, criterion_of(system.model).attractor_guesses(system, {}, starts, period)])
    count, quiet, head_start = -1, 0, len(first) / batch
    with long_work(f"searching for {search.subject(system.model, period)}", head_start + _ROUNDS) as work:
        found, continua = _split(system, search.find(system, {}, first, advance=part_of(work.advance, head_start)))
        for _ in range(_ROUNDS):
            fresh = search.random_cycles(system, {}, batch, period, random)
            if len(found):
                fresh = np.concatenate([fresh, search.near_known(system, found.cycles, fresh, random)[: batch // 2]])
            isolated, members = _split(system, search.find(system, {}, fresh, advance=work.advance))
            found, continua = search.distinct(system, found + isolated), continua + members
            count, quiet = len(found), quiet + 1 if len(found) == count else 0
            if quiet >= (1 if count <= _FEW_POINTS and period == 1 else 2) or count > MAX_POINTS:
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
    matrix = shooting_matrix(shooting.scaled_jacobians(system, {}, cycles, scale), system.terms.neutral)
    neutral = np.linalg.svd(np.nan_to_num(matrix, posinf=0, neginf=0))[2][:, -1]
    neutral = np.where(np.abs(neutral) > NO_COMPONENT, neutral, 0.0).reshape(cycles.shape)
    result = np.zeros(len(cycles), bool)
    for push in (_PUSH, -_PUSH):
        landed = shooting.newton(system, {}, cycles + push * neutral * scale)
        distance = np.abs(system.shortest(landed - cycles, {}) / scale).max(axis=(1, 2))
        singular = np.isfinite(distance)
        singular[singular] = shooting.uncertainty(system, {}, landed[singular])[1]
        result |= singular & (distance > _STAYS_AWAY)
    return result


def _representatives(system: Derivatives, continua: Found) -> Found:
    """For each set of absent species, the member of a continuum that is nearest to the start."""
    size = system.size({}, 1)
    distance = np.abs(continua.cycles - system.start(size, {})) / size
    continua = continua[np.argsort(np.nan_to_num(distance).max(axis=2).min(axis=1), kind="stable")]
    faces = (continua.cycles == 0).all(axis=1) & system.model.populations
    return continua[np.unique(faces, axis=0, return_index=True)[1]]


def _steepest_side(system: Derivatives, cycle: Array) -> tuple[Array | None, str]:
    """The points at which to take the Jacobian, and a warning if the cycle lies on a kink or a jump.

    A cycle is stable only if it is so on every side, so the side with the largest multiplier speaks for it. There are
    no points if the slope on a side has no bound.
    """
    size = np.where(cycle == 0, system.size({}, 1)[0], np.abs(cycle))
    pushes = size * np.random.default_rng(0).normal(size=(_SIDES, *cycle.shape))
    if system.model.populations:
        pushes = np.where(cycle == 0, np.abs(pushes), pushes)
    sides, terms, criterion = cycle + _BESIDE * pushes, system.terms, criterion_of(system.model)
    unit = criterion.unit_of_leading(system, cycle + pushes)
    kinks = system.kinks(cycle, {})
    on_kink = ((kinks == 0) | (np.sign(system.kinks(sides, {})) == -np.sign(kinks))).any()
    changes_piece = (system.piece(sides, {}) != system.piece(cycle, {})).any()
    gaps = np.abs(system.shortest(system.step(sides, {}) - system.step(cycle, {}), {}))
    if changes_piece and (gaps > _JUMP * unit * np.roll(size, -1, axis=0)).any():
        return cycle, f"the {terms.model} jumps at it, so the Jacobian and the kind hold on one side only"
    if not on_kink:
        return cycle, ""
    warning = f"it lies on a kink of the {terms.model}, so the Jacobian is that of one side"
    own, radii = float(criterion.leading(system, cycle)), criterion.leading(system, sides)
    if not np.isfinite(own) or not np.isfinite(radii).any():
        return cycle, warning
    steepest = int(np.nanargmax(radii))
    if radii[steepest] > max(_UNBOUNDED * criterion.leading(system, cycle + _FARTHER * pushes[steepest]), unit):
        return None, warning
    least, most = float(np.nanmin([own, *radii])), float(np.nanmax([own, *radii]))
    if most > least + _STEEPER * max(abs(least), unit):
        warning += f", where the {terms.leading.replace('_', ' ')} is {most:.6g}; on another it is {least:.6g}"
    return sides[steepest] if most > own + _STEEPER * max(abs(own), unit) else cycle, warning


def _describe(
    system: Derivatives, cycle: Array, uncertainty: Array, isolated: bool, known: Mapping[str, Array]
) -> FixedPoint:
    first, criterion = search.first_point(system, cycle), criterion_of(system.model)
    cycle, uncertainty = np.roll(cycle, -first, axis=0), np.roll(uncertainty, -first, axis=0)
    side, kink = _steepest_side(system, cycle)
    unknown = np.full((system.model.dimension,) * 2, np.nan)
    tables = system.first, system.own_jacobian
    held, own = (unknown if side is None else monodromy(table(side, {})) for table in tables)
    kind, may_be_neutral = int(StabilityClass.NOT_DIFFERENTIABLE), False
    if side is not None and np.isfinite(held).all():
        kind, may_be_neutral = criterion.classify_solved(system, side, None if kink else uncertainty)
    isolated = isolated and not (may_be_neutral and _in_continuum(system, cycle[None]).item())
    multipliers, eigenvalues = criterion.reported(system, held)
    warnings = {
        kink: bool(kink),
        "the formulas have no finite derivative there, so only an orbit can show whether it attracts": (
            kind == StabilityClass.NOT_DIFFERENTIABLE
        ),
        "it is not isolated: it stands for a continuum of such points": not isolated,
        f"on the start's level, {' and '.join(system.levels.equations())}; the kind leaves out the "
        f"{system.terms.eigenvalue} {system.terms.neutral} of a conserved sum": bool(system.levels),
    }
    near = uncertainty + _SAME_POINT * np.abs(cycle)
    labels = [label for label, point in known.items() if (np.abs(system.shortest(point - cycle, {})) <= near).all()]
    return FixedPoint(
        state=dict(zip(system.model.variables, cycle[0].tolist(), strict=True)),
        multipliers=multipliers,
        kind=StabilityClass(kind).name.lower(),
        label=labels[0] if labels else "",
        period=len(cycle),
        points=cycle,
        jacobian=own,
        isolated=isolated,
        warnings=tuple(text for text, applies in warnings.items() if applies),
        eigenvalues=eigenvalues,
        _terms=system.terms,
        _labels=system.labels,
    )
