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
    further: dict[str, Value]  # the stepper's own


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

    def __init__(self, equations: Equations) -> None:
        self.equations, self.stage = equations, equations.stage
        (self.usual_size,) = equations.evaluate([equations.dynamics.step_size])
        self._set_size(self.usual_size)

    def _set_size(self, size: Value) -> None:
        self.size, self._tick = size, size / self.usual_size

    def with_size(self, size: Value) -> Self:
        other = copy.copy(self)
        other._set_size(size)
        return other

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
    def determinant(self, orbit: Orbit) -> Value:
        """Of the next step's Jacobian, where that is cheap; else 1."""

    @abstractmethod
    def with_volume(self, orbit: Orbit) -> Orbit:
        """The orbit with the further state that `log_volume` needs."""

    @abstractmethod
    def log_volume(self, orbit: Orbit, steps: Value, rescalings: Value) -> Value:
        """By how much volumes have grown in the `steps` since `with_volume`."""

    def renormalised(self, orbit: Orbit, tangents: Matrix, normals: Matrix) -> Orbit:
        """New vectors pass through here, so that further state can be scaled along with them."""
        return orbit._replace(tangents=tangents, normals=normals)

    def begin(self, state: Vector, time: Value, share: Operand = 1) -> None:
        """Start the cell's orbit, with steps of this share of the usual size."""
        self.store(self.at(state, time))

    def at(self, state: Vector, time: Value) -> Orbit:
        zero = self.stage.value(0)
        return Orbit(state, time, [zero] * len(self.equations.dynamics.free_angles), zero, [], [], {})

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
        moved, angles = self.move(orbit), self.equations.dynamics.free_angles
        state, turns = self.equations.wrapped(moved.state, angles)
        for (k, angle), count in zip(angles.items(), orbit.turns, strict=True):
            turns[k] += count
            for driven, carry in zip(angle.carries, self.equations.evaluate([*angle.carries.values()]), strict=True):
                turns[driven] = fma(count, carry, turns[driven])
        return moved._replace(state=state, time=time, turns=[turns[k] for k in angles], steps=orbit.steps + 1)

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

    def select(self, condition: Value, a: Orbit, b: Orbit) -> Orbit:
        """For each cell, one of two orbits that were loaded."""
        chosen = self.at(select_each(condition, a.state, b.state), select(condition, a.time, b.time))
        return chosen._replace(turns=select_each(condition, a.turns, b.turns))

    def in_phase(self, a: Orbit, b: Orbit) -> Value:
        """Whether they are at the same phase of a periodic forcing."""
        return a.time.equals(b.time) if self.equations.dynamics.forcing_period else self.stage.value(True, "mask")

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
