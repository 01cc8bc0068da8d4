"""The stages that find the closed orbits of an autonomous flow.

They use the plane through the present state that stands across the flow. A close return to it proposes a lap. Newton's
method then solves for a point in the plane and for the lap's time, which is cut into a whole number of equal steps.
"""

import math
from functools import reduce
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    dot,
    floor,
    fma,
    greater,
    identity,
    power_of_two,
    select,
    select_each,
    transposed,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision, Stage, Value, numbered
from lyapmap.kernels.stages.laps import (
    NEWTON_STEPS,
    Orbit,
    go_round,
    log2_spectral_radius,
    newton_step,
    start_of_lap,
    store_cycle,
)

_FLAT = 1e-6  # a variable that stays this small beside its start is measured as if it did not
_STRAY_TIME = 0.05  # the part by which Newton's method may change the time of the lap
_SAME_LAP = 1e-7  # a part of the lap that closes this well, or as well as Newton's method can tell, is the lap
_NEUTRAL_DRIFTS = 100  # a multiplier within this many of the method's drifts from 1 is 1


class _Section(Orbit):
    def __init__(self, stage: Stage, dynamics: Dynamics) -> None:
        super().__init__(stage, dynamics)
        self.weights = [1 / fma(unit, _FLAT, top) for top, unit in zip(self.peak, self.scale, strict=True)]
        self.velocity = self.rates(self.here)
        normal = [rate * weight * weight for rate, weight in zip(self.velocity, self.weights, strict=True)]
        inverse = 1 / dot(normal, self.velocity)
        self.normal = [entry * inverse for entry in normal]  # times an offset, about the time since the plane

    def rates(self, state: Vector) -> Vector:
        return self.code.formulas(state, self.stage.value(0))

    def length(self, offset: Vector) -> Value:
        return reduce(greater, [abs(entry) * weight for entry, weight in zip(offset, self.weights, strict=True)])

    def across(self, offset: Vector, velocity: Vector) -> Vector:
        """What is left of an offset once the flow has carried it into the plane."""
        time = -dot(self.normal, offset) / dot(self.normal, velocity)
        return [fma(time, rate, entry) for rate, entry in zip(velocity, offset, strict=True)]


def scan_circuit_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "scan_circuit", "Iterate a copy of the state until it comes back across the flow.", precision, hot=True
    )
    section = _Section(stage, dynamics)
    code, here, closeness, longest = section.code, section.here, stage.argument("closeness"), stage.argument("longest")
    stage.comment("the orbit bends within the step by which it may overshoot the plane")
    first_move = code.difference(code.step(here, section.time), here)
    first_lead = dot(section.normal, first_move)
    bend = [entry / (first_lead * first_lead) for entry in section.across(first_move, section.velocity)]
    first = {"x": here, "time": section.time, "lead": 0, "extent": 0, "crossings": 0, "steps": 0, "back": False}
    with stage.repeat_while(lambda s: ~s.back & (s.steps < longest), **first) as run:
        code.advance(run)
        offset = code.difference(run.x, here)
        lead = dot(section.normal, offset)
        crosses = (run.lead < 0) & (lead >= 0)
        miss = [fma(-lead, fma(lead, b, a), entry) for entry, a, b in zip(offset, section.velocity, bend, strict=True)]
        run.extent = greater(section.length(offset), run.extent)
        run.back = crosses & (section.length(miss) <= run.extent * closeness)
        run.lead, run.crossings = lead, run.crossings + select(crosses, 1, 0)
        run.steps += 1
    # An orbit that spirals into rest has laps too, whose extent is soon that of rounding.
    stage.store("returned", run.back & (run.extent > section.limits.reach))
    for name, value in {
        "lag": fma(run.steps, code.size, -run.lead),
        "lap_extent": run.extent,
        "crossings": run.crossings,
    }.items():
        stage.store(name, value)
    return stage


def prove_circuit_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "prove_circuit", "Solve for the closed orbit, and stop the orbit if that is stable or neutral.", precision
    )
    section, crossings = _Section(stage, dynamics), stage.load("crossings")
    # If the orbit closes sooner, it does so at a crossing, which then falls on a whole step.
    part = floor(stage.load("lag") / (crossings * section.code.size)) + 1
    steps = part * crossings
    stage.comment("Newton's method on the lap")
    newton = _solve_for_circuit(section, steps)
    stage.comment("stability")
    solved, from_afar = newton.converged & newton.near, stage.flag("from_afar")
    radius = log2_spectral_radius(stage, newton.product, newton.exponent, solved, stage.value(-math.inf))
    neutral, rate = _NEUTRAL_DRIFTS * section.limits.drift, radius * section.code.size / newton.lap_time * math.log(2)
    at_its_rate = abs(rate - stage.load("area_rate")) <= stage.load("rate_tolerance")
    in_family = newton.rests & (abs(radius) <= neutral)
    found = solved & (in_family | ((radius < -neutral) & (~from_afar | at_its_rate)))
    stage.comment("the least period")
    size = newton.lap_time / steps
    lap = _least_lap(section, newton.point, size, part, select(found, steps, 0))
    ahead = floor(fma(stage.argument("count"), section.code.usual_size / size, 0.5))
    ahead = select(stage.flag("without_remnants"), stage.load("phase"), ahead)
    phase = fma(-floor(ahead / lap), lap, ahead)
    leans = dict.fromkeys(numbered("lean", dynamics.dimension) if dynamics.has_kinks else (), 0)
    store_cycle(
        stage, found, newton.point, lap=lap, phase=phase, step_size=size, in_family=select(in_family, 1, 0), **leans
    )
    return stage


def _solve_for_circuit(section: _Section, steps: Value) -> SimpleNamespace:
    """The first try corrects only the time, so that an orbit that closes by itself is seen to."""
    stage, limits, size = section.stage, section.limits, len(section.here)
    extent, proposed = stage.load("lap_extent"), stage.load("lag")
    first = {"point": section.here, "lap_time": proposed, "product": identity(size), "exponent": 0, "tries": 0}
    flags = {"converged": False, "near": True, "rests": False}
    with stage.repeat_while(lambda s: s.near & ~s.converged & (s.tries < NEWTON_STEPS), **first, **flags) as newton:
        code = section.code.with_size(newton.lap_time / steps)
        length = select(newton.near & ~newton.converged, steps, 0)
        begin = {"x": newton.point, "time": section.time, **start_of_lap(size)}
        with stage.repeat_while(lambda s: s.steps < length, **begin, steps=0) as lap:
            go_round(code, lap)
            lap.steps += 1
        velocity, residual = section.rates(newton.point), code.difference(lap.x, newton.point)
        newton.product = transposed([section.across(column, velocity) for column in transposed(lap.product)])
        newton.exponent, miss = lap.exponent, section.across(residual, velocity)
        newton.rests = newton.tries.equals(1) & (section.length(miss) <= extent * limits.drift)
        solved = newton_step(section, newton, miss)
        # Where the orbit closes by itself, a step that goes far comes from a multiplier of 1, and is no improvement.
        stays = newton.rests & ~(
            section.length(code.difference(solved, newton.point)) <= extent * (_NEUTRAL_DRIFTS * limits.drift)
        )
        moved = select_each(newton.tries.equals(0) | stays, newton.point, solved)
        move = code.difference(moved, newton.point)
        newton.lap_time -= _lateness(section, lap.product, lap.exponent, residual, move) / dot(section.normal, velocity)
        newton.converged = (newton.tries > 0) & (
            section.length(move) <= greater(extent, stage.value(1)) * limits.same_point
        )
        newton.near = section.length(code.difference(moved, section.here)) <= extent * stage.argument("reach")
        newton.near &= abs(newton.lap_time - proposed) < proposed * _STRAY_TIME
        newton.point = moved
        newton.tries += 1
    return newton


def _lateness(section: _Section, product: Matrix, exponent: Value, residual: Vector, move: Vector) -> Value:
    """By how much the lap from the moved point would overshoot the plane."""
    image = [dot(row, move) * power_of_two(exponent) for row in product]
    return dot(section.normal, [a + b for a, b in zip(residual, image, strict=True)])


def _least_lap(section: _Section, point: Vector, size: Value, part: Value, steps: Value) -> Value:
    stage, code = section.stage, section.code.with_size(size)
    first = {"x": point, "time": section.time, "steps": 0, "due": part, "back": False}
    with stage.repeat_while(lambda s: ~s.back & (s.steps < steps), **first) as run:
        code.advance(run)
        run.steps += 1
        is_due = run.steps.equals(run.due)
        run.back = is_due & (section.length(code.difference(run.x, point)) <= max(_SAME_LAP, section.limits.same_point))
        run.due += select(is_due, part, 0)
    return run.steps
