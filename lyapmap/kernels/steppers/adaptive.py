"""A flow's own steps, chosen by the error that the pair in tsitouras.py estimates.

Each cell attempts a step, and takes or refuses it by its own error, so lanes never need to agree. The plan's steps are
then only a unit of time, here called a tick.

A variable's error is set against the furthest that it has moved in one step since the loop began. That depends on no
unit and no origin, and it follows an orbit into an equilibrium, down to the rounding of the rates.
"""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import reduce
from types import SimpleNamespace
from typing import Any, NamedTuple, Self, cast

from lyapmap.formulas.expression import symbol
from lyapmap.kernels import thresholds
from lyapmap.kernels.language.arithmetic import (
    Vector,
    applied,
    dot,
    fma,
    greater,
    lesser,
    select,
    select_each,
)
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.math.elementary import exp
from lyapmap.kernels.language.statements import Operand, Precision, Value
from lyapmap.kernels.results import DoubtReason
from lyapmap.kernels.steppers.continuous import Arc, FlowStepper
from lyapmap.kernels.steppers.equations import Equations
from lyapmap.kernels.steppers.stepper import NOW, Checkpoint, Orbit
from lyapmap.kernels.steppers.tsitouras import BULGE, ERROR, NODES, STAGES, combined, stages
from lyapmap.systems.flow import TOLERANCE, Rates

OWN_STEP: Field[Value] = Field("own_step", "the step to try next, in ticks", first=1)
TROUBLE: Field[Value] = Field("trouble", "the DoubtReason for which the stepper has given up, or 0")

_TANGENT_SHARE = 0.3  # of the tolerance, as a vector's error is set against its length and not against its motion
_SAFETY, _WIDEST_RATIO = 0.88, 2.0**24  # of the squared error to its bound; so a step changes by at most about 5
_MOST_REFUSALS = 24  # in a row; by then the step is below rounding, and is taken
_BURST = 4  # attempts between two renormalisations
# An orbit has given up when it has taken more attempts than it is allowed for each tick, by the reserve.
_ALLOWANCE, _RESERVE, _FINE_ALLOWANCE, _PATIENT_ALLOWANCE = 64, 8192, 512, 4096
_PARTS_OF_A_PERIOD, _LONGEST_FORCED = 24, 16  # a longer step could miss a pulse of the forcing; the second is in ticks


class Trial(NamedTuple):
    orbit: Orbit  # before its angles are wrapped
    error: Value  # squared, and beside its bound


class Adaptive(FlowStepper):
    """`Orbit.control` holds the next `size` in ticks, the `rates`, and what `prepared` says."""

    order, adapts, fields = 5, True, (*FlowStepper.fields, OWN_STEP)

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self.formulas = cast(Rates, equations.dynamics.formulas)
        self.noise = thresholds.NOISE * self.stage.precision.epsilon
        self.tolerance = greater(equations.evaluate([symbol(TOLERANCE)])[0], self.stage.value(self.noise))
        self.allowance: float = _ALLOWANCE
        self._is_last_spare = self.stage.never
        self._longest: Operand = math.inf
        if equations.dynamics.uses_clock:
            period = equations.forcing_period
            self._longest = select(period > 0, period * (1 / _PARTS_OF_A_PERIOD), _LONGEST_FORCED)

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def finely(self, is_closed: Value | bool = False) -> Self:
        needed = (max(tolerance, self.noise) for tolerance in thresholds.CYCLE_TOLERANCES)
        tolerance = lesser(select(self._mask(is_closed), *needed), self.tolerance)
        return self._with(tolerance=tolerance, allowance=_FINE_ALLOWANCE)

    def patiently(self) -> Self:
        return self._with(allowance=_PATIENT_ALLOWANCE)

    def without_last_vector(self, condition: Value) -> Self:
        return self._with(_is_last_spare=condition)

    def without_a_unit(self) -> Self:
        """For finding the time scale, before which a tick means nothing. It never gives up."""
        period = self.equations.forcing_period
        longest = select(period > 0, self._longest, math.inf) if self.equations.dynamics.uses_clock else math.inf
        return self._with(_longest=longest, allowance=math.inf)

    @staticmethod
    def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
        return 1  # a segment may have any length

    def at(self, state: Vector, time: Value) -> Orbit:
        return super().at(state, time)._replace(control={"size": self.stage.value(1), "trouble": self.stage.value(0)})

    def load(self, checkpoint: Checkpoint = NOW) -> Orbit:
        control = {"size": self.stage.load(OWN_STEP), "trouble": self.stage.load(TROUBLE)}
        return super().load(checkpoint)._replace(control=control)

    def store(self, orbit: Orbit, checkpoint: Checkpoint = NOW) -> None:
        super().store(orbit, checkpoint)
        if checkpoint is NOW:
            self.stage.store(OWN_STEP, orbit.control["size"])
            self.stage.store(TROUBLE, orbit.control["trouble"])

    def trouble(self, orbit: Orbit) -> Value:
        return cast(Value, orbit.control["trouble"])

    # The loops

    def prepared(self, orbit: Orbit, limit: Operand, stop: Value | None = None) -> Orbit:
        """With all that the attempts hand on to each other."""
        zero, zeros = self.stage.value(0), [self.stage.value(0)] * len(orbit.state)
        control = orbit.control | {
            "limit": self.stage.value(limit),
            "stop": self.stage.value(math.inf if stop is None else stop),
            "origin": orbit.time,  # the time is this and the steps, so that it is exact at each landing
            "rates": self.rates(orbit),
            "motion": zeros,
            "last_error": self.stage.value(1),
            "refusals": zero,
            "reserve": self.stage.value(_RESERVE),
            "bursts": zero,
            **{"width": zero, "chord": zeros, "bulge": zeros, "expansion": zero, "error": zero},  # of the last step
        }
        return orbit._replace(steps=zero, control=control)

    def goes_on(self, orbit: Orbit) -> Value:
        return cast(Value, (orbit.steps < orbit.control["limit"]) & orbit.control["trouble"].equals(0))

    def _between_loops(self, orbit: Orbit) -> Orbit:
        return orbit._replace(control={name: orbit.control[name] for name in ("size", "trouble")})

    @contextmanager
    def stride(
        self,
        orbit: Orbit,
        steps: str | Value,
        until: Callable[[SimpleNamespace], Value] | None = None,
        stop: Value | None = None,
        /,
        **observed: Any,
    ) -> Iterator[SimpleNamespace]:
        def goes_on(run: SimpleNamespace) -> Value:
            return self.goes_on(run.orbit) & ~until(run) if until else self.goes_on(run.orbit)

        orbit = self.prepared(orbit, self.stage.argument(steps) if isinstance(steps, str) else steps, stop)
        with self.stage.repeat_while(goes_on, orbit=orbit, **observed) as run:
            run.previous, run.orbit = run.orbit, self.attempt(run.orbit)
            yield run
        run.orbit = self._between_loops(run.orbit)

    def in_bursts(self, orbit: Orbit, **observed: Any) -> AbstractContextManager[SimpleNamespace]:
        orbit = self.prepared(orbit, self.stage.argument("length"))
        return self.stage.repeat_while(lambda run: self.goes_on(run.orbit), orbit=orbit, **observed)

    @contextmanager
    def burst(self, orbit: Orbit, is_single: bool, **observed: Any) -> Iterator[SimpleNamespace]:
        """An orbit that has come to its limit takes steps of no length."""
        orbit = orbit._replace(control=orbit.control | {"bursts": orbit.control["bursts"] + 1})
        with self.stage.repeat(1 if is_single else _BURST, orbit=orbit, **observed) as run:
            run.previous, run.orbit = run.orbit, self.attempt(run.orbit)
            yield run

    def bursts_taken(self, orbit: Orbit) -> Value:
        return cast(Value, orbit.control["bursts"])

    def move(self, orbit: Orbit) -> Orbit:
        """A whole tick. An orbit that has given up has no state from there on."""
        with self.stride(orbit, self.stage.value(1)) as run:
            pass
        state = [select(self.trouble(run.orbit) > 0, math.nan, value) for value in run.orbit.state]
        return run.orbit._replace(state=state)

    def step(self, orbit: Orbit) -> Orbit:
        return self.move(orbit)._replace(steps=orbit.steps + 1)

    # One attempt

    def attempt(self, orbit: Orbit) -> Orbit:
        trial = self.tried(orbit, self.natural_width(orbit))
        return self.turned(self.settled(orbit, trial, self.is_good(orbit, trial)))

    def natural_width(self, orbit: Orbit) -> Value:
        size = cast(Value, orbit.control["size"])
        return lesser(self._longest, size) if self.equations.dynamics.uses_clock else size

    def is_good(self, orbit: Orbit, trial: Trial) -> Value:
        return cast(Value, (trial.error <= 1) | (orbit.control["refusals"] >= _MOST_REFUSALS))

    def landing(self, orbit: Orbit) -> Value:
        """The next tick that no step may pass."""
        landing = lesser(
            select(orbit.steps < orbit.control["stop"], orbit.control["stop"], math.inf), orbit.control["limit"]
        )
        if self.equations.dynamics.forcing_period:
            period = self.equations.forcing_period
            landing = lesser(select(period > 0, period - orbit.control["origin"], math.inf), landing)
        return landing

    def tried(self, orbit: Orbit, wanted: Value) -> Trial:
        """The step of `wanted` ticks, or to the next landing."""
        equations, control, landing = self.equations, orbit.control, self.landing(orbit)
        width, steps = (
            lesser(wanted, landing - orbit.steps),
            select(wanted < landing - orbit.steps, orbit.steps + wanted, landing),
        )
        end = orbit._replace(steps=steps, time=control["origin"] + steps)
        h, points, clocks = width * self.size, [orbit.state], [self.clock(orbit)]
        clocks += [self.clock(end) if node == 1 else fma(h, node, clocks[0]) for node in NODES]

        def rates_at(number: int, point: Vector) -> Vector:
            points.append(point)
            return equations.right_sides(point, clocks[number])

        rates, slope, state = stages(orbit.state, control["rates"], rates_at, h)
        for k, formula in equations.dynamics.levels:  # only rounding can carry an orbit across an invariant level
            (level,) = equations.evaluate([formula])
            state[k] = select((state[k] - level) * (orbit.state[k] - level) < 0, orbit.state[k], state[k])
        chord = [h * entry for entry in slope]
        error, motion = self._error_of_state(orbit, h, rates, chord)
        tangents, errors = [], []
        for vector in orbit.tangents:

            def changes_at(number: int, point: Vector) -> Vector:
                return equations.restricted(applied(equations.jacobian(points[number], clocks[number]), point))

            changes, _, vector = stages(vector, changes_at(0, vector), changes_at, h)
            miss = combined(ERROR, changes)
            # A vector with no derivative, or one that is wiped out, has no say.
            errors.append(greater(dot(miss, miss) / dot(vector, vector), self.stage.value(0)))
            tangents.append(vector)
        self.stage.comment("the next step")
        if errors:
            errors[-1] = select(self._is_last_spare, 0, errors[-1])
            ratio = h * (1 / (self.tolerance * _TANGENT_SHARE))
            error = fma(reduce(greater, errors) * ratio, ratio, error)
        divergences = [[equations.divergence(*pair)] for pair in zip(points[:-1], clocks, strict=False)]
        news = {"rates": rates[-1], "motion": motion, "width": width, "chord": chord, "error": error}
        news |= {"bulge": [h * entry for entry in combined(BULGE, rates)]}
        news |= {"expansion": h * combined(STAGES[-1], divergences)[0]}
        return Trial(end._replace(state=state, tangents=tangents, control=control | news), error)

    def _error_of_state(self, orbit: Orbit, h: Value, rates: list[Vector], chord: Vector) -> tuple[Value, Vector]:
        """And the motion that it was set against."""
        dynamics, ratios, motion = self.equations.dynamics, [], []
        noises = self.equations.evaluate(self.formulas.noise(dynamics.step), orbit.state, self.clock(orbit))
        for k, miss in enumerate(combined(ERROR, rates)):
            motion.append(scale := greater(abs(chord[k]), orbit.control["motion"][k]))
            if group := dynamics.zero_groups[k]:  # which keeps its digits in a deep crash
                scale = lesser(reduce(greater, [abs(orbit.state[j]) for j in group], abs(chord[k])), scale)
            for level in self.equations.evaluate([level for j, level in dynamics.levels if j == k]):  # as 1 - x does
                scale = lesser(greater(abs(orbit.state[k] - level), abs(chord[k])), scale)
            floor = fma(greater(noises[k], self.stage.value(0)), h * self.noise, self.stage.precision.tiny)
            ratios.append(miss * h / fma(scale, self.tolerance, floor))
        return dot(ratios, ratios), motion

    def settled(self, orbit: Orbit, trial: Trial, is_taken: Value, has_say: Value | bool = True) -> Orbit:
        """After the trial, taken or not. Where it `has_say`, its error sets the next step."""
        old, new, zero = orbit.control, trial.orbit.control, self.stage.value(0)
        error = greater(1 / _WIDEST_RATIO, lesser(trial.error, self.stage.value(_WIDEST_RATIO)))
        proposed = new["width"] * _factor(error, old["last_error"])
        is_short = is_taken & (new["width"] < old["size"])  # which says little about a longer step
        control: dict[str, Any] = old | {
            "size": select(
                is_short & has_say, greater(proposed, old["size"]), select(self._mask(has_say), proposed, old["size"])
            ),
            "last_error": select(is_taken & ~is_short, error, old["last_error"]),
            "refusals": select(is_taken, 0, old["refusals"] + 1),
            **{name: select_each(is_taken, new[name], old[name]) for name in ("rates", "motion")},
            **{name: select_each(is_taken, new[name], [zero] * len(new[name])) for name in ("chord", "bulge")},
            **{name: select(is_taken, new[name], zero) for name in ("width", "expansion", "error")},
        }
        steps = select(is_taken, trial.orbit.steps, orbit.steps)
        if self.equations.dynamics.forcing_period:
            period = self.equations.forcing_period
            control["origin"] = select((steps >= period - old["origin"]) & (period > 0), -steps, old["origin"])
            control["stop"] = old["stop"] + select((steps >= old["stop"]) & (period > 0), period, 0)
        if self.allowance < math.inf:
            control["reserve"] = lesser(_RESERVE, fma(control["width"], self.allowance, old["reserve"] - 1))
        # A step that has no value even when it is too short to refuse is the end of the orbit.
        gives_up = ~(control["reserve"] > 0) | (is_taken & ~trial.error.equals(trial.error))
        control["trouble"] = select(gives_up, self.cause(orbit), old["trouble"])
        return orbit._replace(
            state=self.wrapped(select_each(is_taken, trial.orbit.state, orbit.state)),
            time=control["origin"] + steps,
            steps=steps,
            tangents=[select_each(is_taken, *pair) for pair in zip(trial.orbit.tangents, orbit.tangents, strict=True)],
            further={name: total + control["expansion"] for name, total in orbit.further.items()},
            control=control,
        )

    def _mask(self, flag: Value | bool) -> Value:
        return self.stage.value(flag, "mask")

    def cause(self, orbit: Orbit) -> Operand:
        """If the orbit were to give up now."""
        return DoubtReason.STIFFNESS

    # What a step has covered

    def arc(self, before: Orbit, after: Orbit) -> Arc:
        control = after.control
        h = control["width"] * self.size
        first, last = ([h * rate for rate in one.control["rates"]] for one in (before, after))
        return Arc(before, control["width"], control["chord"], first, last, control["bulge"])

    def maxima(self, before: Orbit, after: Orbit) -> tuple[Vector, Vector]:
        flags, tops = super().maxima(before, after)
        return [flag & (after.control["width"] > 0) for flag in flags], tops

    def quadrature(self, before: Orbit, after: Orbit, point: Orbit) -> list[tuple[Operand, Orbit]]:
        """Simpson's rule."""
        arc = self.arc(before, after)
        pairs = zip(before.state, arc.chord, arc.first, arc.last, strict=True)
        middle = [fma(first - last, 0.125, fma(chord, 0.5, value)) for value, chord, first, last in pairs]
        sixth, halfway = arc.width * (1 / 6), arc.at(0.5)._replace(state=self.wrapped(middle))
        return [(sixth, before), (sixth * 4, halfway), (sixth, after)]

    @property
    def knows_determinant(self) -> bool:
        return True

    def determinant(self, before: Orbit, after: Orbit) -> Value:
        return exp(after.control["expansion"])

    def with_volume(self, orbit: Orbit) -> Orbit:
        return orbit._replace(further={"expansion": self.stage.value(0)})

    def log_volume(self, orbit: Orbit, steps: Value, rescalings: Value) -> Value:
        """Liouville's formula, integrated along with the state."""
        return orbit.further["expansion"]


def _factor(error: Value, last_error: Value) -> Value:
    """A proportional-integral controller: about error^(-3/32) last_error^(1/32), for squared errors.

    The bits of a number are nearly its logarithm, which is good enough here, exact, and costs no more than a sum.
    """
    one = error.stage.value(1).bits
    return (one + (one >> 4) - (error.bits >> 4) - (error.bits >> 5) + (last_error.bits >> 5)).real * _SAFETY
