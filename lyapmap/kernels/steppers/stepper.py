"""An orbit as the kernels hold it, and what every stepper does with one."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

from lyapmap.formulas.expression import Expr
from lyapmap.kernels.language.arithmetic import Matrix, Vector, count_to_real, fma, select, select_each
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.lowering import Dynamics, Volumes
from lyapmap.kernels.language.math.elementary import log
from lyapmap.kernels.language.statements import Operand, Precision, Value
from lyapmap.kernels.steppers.equations import Equations

LONGEST_BURST = 16  # steps between two renormalisations


class Orbit(NamedTuple):
    """A point of an orbit, in registers. What no result needs is dropped from the compiled code."""

    state: Vector
    time: Value  # the step number. Under periodic forcing it goes round, so that the forcing repeats in every bit.
    turns: Vector  # that have been taken from each free angle, to keep its digits
    steps: Value  # taken since `advance` began
    tangents: Matrix
    normals: Matrix  # of areas, where the stepper has cofactors to carry them
    further: dict[str, Value]  # the stepper's own, which goes with the tangents
    control: dict[str, Any]  # what it needs to choose its steps


class Checkpoint(NamedTuple):
    """The fields in which an orbit is kept between stages."""

    state: Field[Vector]
    time: Field[Value]
    turns: Field[Vector]

    @classmethod
    def declare(cls, name: str, when: str) -> Checkpoint:
        turns: Field[Vector] = Field(f"{name}_turns", f"whole turns of the free angles {when}", ("free angle",))
        return cls(Field(name, f"state {when}", PER_VARIABLE), Field(f"{name}_time", f"step number {when}"), turns)


NOW = Checkpoint.declare("state", "that the orbit has come to")


class Stepper(ABC):
    """Make it outside any loop, as it loads fields."""

    order = 0  # of the method, if its steps have an error
    fields: tuple[Field[Any], ...] = NOW  # that hold an orbit between stages
    drafts = True  # float32 may measure chaos in the place of float64
    adapts = False  # it chooses its own steps, and `size` is only the unit that the plan's steps count

    def __init__(self, equations: Equations) -> None:
        self.equations, self.stage = equations, equations.stage
        (self.usual_size,) = equations.evaluate([equations.dynamics.step_size])
        self._set_size(self.usual_size)
        self.tolerance = self.stage.value(0)  # relative; by about this much two runs along one orbit may differ

    def _set_size(self, size: Value) -> None:
        self.size, self._tick = size, size / self.usual_size

    def with_size(self, size: Value) -> Self:
        other = copy.copy(self)
        other._set_size(size)
        return other

    def finely(self, is_closed: Value | bool = False) -> Self:
        """As accurate as a cycle needs, if the stepper has a choice. A closed orbit of an unforced flow needs less."""
        return self

    def patiently(self) -> Self:
        """For a few orbits, which hold up no others: slower to give up."""
        return self

    def without_last_vector(self, condition: Value) -> Self:
        """Where `condition` holds, the last vector may be inaccurate, as its growth is taken from the volume."""
        return self

    @staticmethod
    @abstractmethod
    def volume_formulas(jacobian: list[list[Expr]]) -> Volumes: ...

    @staticmethod
    @abstractmethod
    def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
        """The steps for which tangent vectors may go without renormalisation."""

    @abstractmethod
    def move(self, orbit: Orbit) -> Orbit:
        """The state, the vectors and the further state after one step. `step` moves the clock."""

    @abstractmethod
    def determinant(self, before: Orbit, after: Orbit) -> Value:
        """Of a step's Jacobian, where that is cheap; else 1."""

    @property
    def knows_determinant(self) -> bool:
        """In more than two dimensions too."""
        return self.equations.dynamics.volumes.determinant is not None

    @abstractmethod
    def with_volume(self, orbit: Orbit) -> Orbit:
        """The orbit with the further state that `log_volume` needs."""

    @abstractmethod
    def log_volume(self, orbit: Orbit, steps: Value, rescalings: Value) -> Value:
        """By how much volumes have grown in the `steps` since `with_volume`."""

    def renormalised(self, orbit: Orbit, tangents: Matrix, normals: Matrix) -> Orbit:
        """New vectors pass through here, so that further state can be scaled along with them."""
        return orbit._replace(tangents=tangents, normals=normals)

    def begin(self, state: Vector, time: Value) -> None:
        """Start the cell's orbit."""
        self.store(self.at(state, time))

    def at(self, state: Vector, time: Value) -> Orbit:
        zero = self.stage.value(0)
        return Orbit(state, time, [zero] * len(self.equations.dynamics.free_angles), zero, [], [], {}, {})

    def load(self, checkpoint: Checkpoint = NOW) -> Orbit:
        time = self.stage.load(checkpoint.time) if self.equations.dynamics.uses_clock else self.stage.value(0)
        return self.at(self.stage.load(checkpoint.state), time)._replace(turns=self.stage.load(checkpoint.turns))

    def store(self, orbit: Orbit, checkpoint: Checkpoint = NOW) -> None:
        self.stage.store(checkpoint.state, orbit.state)
        self.stage.store(checkpoint.turns, orbit.turns)
        if self.equations.dynamics.uses_clock:
            self.stage.store(checkpoint.time, orbit.time)

    def step(self, orbit: Orbit) -> Orbit:
        time = orbit.time + self._tick
        if self.equations.dynamics.forcing_period:
            time = select(time.equals(self.equations.forcing_period), 0, time)
        return self.turned(self.move(orbit))._replace(time=time, steps=orbit.steps + 1)

    def turned(self, orbit: Orbit) -> Orbit:
        """After a step: with the whole turns taken from its free angles, and counted."""
        angles = self.equations.dynamics.free_angles
        state, turns = self.equations.wrapped(orbit.state, angles)
        for (k, angle), count in zip(angles.items(), orbit.turns, strict=True):
            turns[k] += count
            for driven, carry in zip(angle.carries, self.equations.evaluate([*angle.carries.values()]), strict=True):
                turns[driven] = fma(count, carry, turns[driven])
        return orbit._replace(state=state, turns=[turns[k] for k in angles])

    def unwrapped(self, orbit: Orbit) -> Vector:
        """The state as the model's own formulas give it."""
        state, sizes = list(orbit.state), self.equations.sizes(orbit.state)
        for k, count in zip(self.equations.dynamics.free_angles, orbit.turns, strict=True):
            state[k] = fma(count, sizes[k], state[k])
        return state

    @contextmanager
    def advance(
        self,
        orbit: Orbit,
        steps: str | Value | None,
        until: Callable[[SimpleNamespace], Value] | None = None,
        /,
        **observed: Any,
    ) -> Iterator[SimpleNamespace]:
        """The inner loop. The block runs after each step, sees `orbit` and `previous`, and updates what is `observed`.

        `steps` is the name of an integer argument; or each cell's own limit, which `until` may cut short; or None for
        a single step with no loop.
        """
        first = {"orbit": orbit._replace(steps=self.stage.value(0)), **observed}

        def goes_on(run: SimpleNamespace) -> Value:
            return (run.orbit.steps < steps) & ~until(run) if until else run.orbit.steps < steps

        loop: AbstractContextManager[SimpleNamespace] = nullcontext(SimpleNamespace(**first))
        if steps is not None:
            is_counted = isinstance(steps, str)
            loop = self.stage.repeat(str(steps), **first) if is_counted else self.stage.repeat_while(goes_on, **first)
        with loop as run:
            run.previous, run.orbit = run.orbit, self.step(run.orbit)
            self.stage.comment("bookkeeping")
            yield run

    def stride(
        self,
        orbit: Orbit,
        steps: str | Value,
        until: Callable[[SimpleNamespace], Value] | None = None,
        stop: Value | None = None,
        /,
        **observed: Any,
    ) -> AbstractContextManager[SimpleNamespace]:
        """Like `advance`, but in the stepper's own steps, which may have any length, and 0 if one was refused.

        It lands on the limit, and after `stop` steps; under periodic forcing, on that phase and on 0 in each period.
        """
        return self.advance(orbit, steps, until, **observed)

    def in_bursts(self, orbit: Orbit, **observed: Any) -> AbstractContextManager[SimpleNamespace]:
        """The loop over the bursts of a measured segment, which the arguments from `measuring` describe."""
        return self.stage.repeat("bursts", orbit=orbit, **observed)

    def burst(self, orbit: Orbit, is_single: bool, **observed: Any) -> AbstractContextManager[SimpleNamespace]:
        """The steps between two renormalisations, as in `stride`."""
        is_single = is_single or self.burst_steps(self.equations.dynamics, self.stage.precision) == 1
        return self.advance(orbit, None if is_single else "steps", **observed)

    def bursts_taken(self, orbit: Orbit) -> Value:
        return self.stage.argument("rescalings")

    def quadrature(self, before: Orbit, after: Orbit, point: Orbit) -> list[tuple[Operand, Orbit]]:
        """Weights, in steps, and points, for a mean over time. Where all steps are equal, `point`, one end, will do."""
        return [(1, point)]

    def extremes(self, before: Orbit, after: Orbit) -> Vector:
        """For each variable: its value where it turns back within the step, and else at the end."""
        return self.unwrapped(after)

    def trouble(self, orbit: Orbit) -> Value:
        """The DoubtReason for which the stepper has given up, or 0."""
        return self.stage.value(0)

    def select(self, condition: Value, a: Orbit, b: Orbit) -> Orbit:
        """For each cell, one of two orbits that were loaded."""
        chosen = self.at(select_each(condition, a.state, b.state), select(condition, a.time, b.time))
        return chosen._replace(turns=select_each(condition, a.turns, b.turns))

    def in_phase(self, a: Orbit, b: Orbit) -> Value:
        """Whether they are at the same phase of a periodic forcing."""
        return a.time.equals(b.time) if self.equations.dynamics.forcing_period else self.stage.value(True, "mask")

    def until_phase(self, a: Orbit, b: Orbit) -> Value | None:
        """The steps from `a` until it is next in phase with `b`, if there are phases."""
        if not self.equations.dynamics.forcing_period:
            return None
        return b.time - a.time + select(a.time < b.time, 0, self.equations.forcing_period)

    def clock(self, orbit: Orbit) -> Value:
        """What the formulas read as n or t."""
        return orbit.time * self.usual_size

    def elapsed(self, orbit: Orbit) -> Value:
        """The model's time since `advance` began."""
        return orbit.steps * self.size

    def per_time(self, per_step: Value) -> Value:
        return per_step / self.size

    def per_step(self, per_time: Value) -> Value:
        return per_time * self.size


def unscaled_log(rest: Value, doublings: Value, rescalings: Value) -> Value:
    """The logarithm of a number from which `rescale` has taken powers of two, whose biased sum is `doublings`."""
    return fma(fma(rescalings, -rest.stage.precision.bias, count_to_real(doublings)), math.log(2), log(rest))
