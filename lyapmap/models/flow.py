"""Flows: the public class, and its kind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from numpy.typing import ArrayLike

from lyapmap.errors import ModelError, explains_keywords
from lyapmap.formulas.text.numbers import Formula, as_number
from lyapmap.kernels import thresholds
from lyapmap.kernels.cycles.finder import CycleFinder
from lyapmap.kernels.cycles.limit_cycles import ForcedResponses, LimitCycles
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.life import Schedule
from lyapmap.kernels.lyapunov.classes import Classes, FlowClasses, ForcedFlowClasses
from lyapmap.kernels.steppers.adaptive import Adaptive
from lyapmap.kernels.steppers.hybrid import Hybrid
from lyapmap.kernels.steppers.runge_kutta import RungeKutta
from lyapmap.models.kind import Kind, Lengths, Terms
from lyapmap.models.map import Map
from lyapmap.models.model import Model
from lyapmap.models.values import with_time_step
from lyapmap.systems import tables
from lyapmap.systems.flow import USUAL_STEP, RateReader, Rates
from lyapmap.systems.system import Formulas

_TOLERANCES = 1e-13, 1e-2


def _cycles(dynamics: Dynamics) -> type[CycleFinder]:
    return LimitCycles if not dynamics.uses_clock else ForcedResponses if dynamics.repeats else CycleFinder


def _classes(dynamics: Dynamics) -> Classes:
    rules = FlowClasses if not dynamics.uses_clock else ForcedFlowClasses if dynamics.repeats else Classes
    return rules(thresholds.SURE_GROWTH_OF_A_FLOW, needs_spectrum=True)


_TERMS = Terms(
    model="flow",
    period_unit="forcing periods",
    counted_clock="the steps of the time t",
    point="equilibrium",
    points="equilibria",
    eigenvalue="eigenvalue",
    an_eigenvalue="an eigenvalue",
    neutral=0,
    border="imaginary axis",
    leading="spectral_abscissa",
    leading_meaning="largest real part of an eigenvalue",
    pair="hopf",
    double_neutral="Bogdanov-Takens point",
    pair_end="bogdanov_takens",
    pair_degeneracy="bautin",
    angle_advice="declare its angles",
    idle_columns=("period", "phase"),
)
_SCHEDULE = Schedule(first_search=1024, warm_up=2048, recurrence_shares=(1,))
_SMOOTH = Kind(
    table="flow",
    keys=("step", "tolerance", "forcing_period", "angles", "resets"),
    reader=RateReader,
    stepper=Adaptive,
    cycles=_cycles,
    classes=_classes,
    # Lanes wait for each other at the end of a segment, and their numbers of steps even out over a long one.
    schedule=_SCHEDULE._replace(segment=8192, usual_steps=100_000),
    lengths=Lengths(
        sweep=(20_000, 100_000),
        basins=(20_000, 40_000),
        orbit=(0, 10_000),
        diagram_points=300,
        diagram_values=1000,
        basin_side=128,
        explorer_sides=(16, 48, 128, 320),
        rendered_side=512,
    ),
    outputs=("period_time", "step_error", "time_step"),
    terms=_TERMS,
    variant=lambda formulas: _HYBRID if cast(Rates, formulas).switches else None,
)
_HYBRID: Kind = replace(_SMOOTH, stepper=Hybrid)


def _with_own_steps(formulas: Formulas) -> Kind | None:
    """No fixed step is right across a jump, so there a given step is only the unit of time."""
    rates = cast(Rates, formulas)
    is_fixed = rates.has_step and rates.tolerance is None and not any(switch.jumps for switch in rates.switches)
    return None if is_fixed else _SMOOTH.variant(formulas) or _SMOOTH


FLOW = replace(
    _SMOOTH,
    stepper=RungeKutta,
    schedule=_SCHEDULE,
    outputs=("period_time", "step_error"),
    variant=_with_own_steps,
    referee=_SMOOTH,
)


@Map.register  # a Flow is taken wherever a Map is, so to callers it is an instance of Map
class Flow(Model, kind=FLOW):
    """A system of differential equations: each state variable's rate of change. It is taken wherever a Map is.

    step:           a fixed step for the classical Runge-Kutta method. Without it, the flow chooses its own steps, and
                    how long to run. With a tolerance, a jump or a reset, it is only the unit that `steps` counts.
    tolerance:      the relative error of one of the flow's own steps; 1e-6 unless given.
    resets:         a list of {"when": condition, "set": {variable: formula}}, or with "every": time for "when".
    forcing_period: the time after which the formulas repeat in the time t: a number, or a formula of the parameters.
                    It is found without help from terms such as cos(w*t).
    angles:         variable -> its full turn, such as "2*pi". It is then kept within one turn in all outputs, and its
                    equilibria are listed once.

    The other arguments are those of a Map.

    >>> Flow({"x": "y", "y": "mu*(1 - x^2)*y - x"}, params={"mu": 1}, initial={"x": 1, "y": 0})
    >>> Flow({"v": "I - v"}, {"I": 2}, {"v": 0}, resets=[{"when": "v >= 1", "set": {"v": 0}}])
    """

    @explains_keywords
    def __init__(
        self,
        equations: Mapping[str, Formula],
        params: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Formula] | None = None,
        *,
        step: Formula | None = None,
        tolerance: Formula | None = None,
        resets: Sequence[Mapping[str, Any]] | None = None,
        forcing_period: Formula | None = None,
        angles: Mapping[str, Formula] | None = None,
        populations: bool = False,
        definitions: Mapping[str, Formula] | None = None,
        name: str = "flow",
        description: str = "",
        citation: str = "",
        fixed_points: Mapping[str, Mapping[str, Formula]] | None = None,
        plane: Mapping[str, Sequence[Formula] | ArrayLike] | None = None,
        labels: Mapping[str, str] | None = None,
        observe: Mapping[str, Formula] | None = None,
        first_passage: str | None = None,
    ) -> None:
        self._has_step, self.step = step is not None, USUAL_STEP if step is None else as_number(step, "a flow's step")
        if self.step <= 0:
            raise ModelError(f"a flow's step must be a positive time, not {self.step:g}.")
        self.tolerance = None if tolerance is None else as_number(tolerance, "a flow's tolerance")
        if self.tolerance is not None and not _TOLERANCES[0] <= self.tolerance <= _TOLERANCES[1]:
            raise ModelError(
                "a flow's tolerance must be from {:g} to {:g}, not {:g}.".format(*_TOLERANCES, self.tolerance)
            )
        variables = list(tables.rate_table(equations))
        self.resets = tables.reset_tables(resets, variables)
        if isinstance(angles, str | list | tuple):
            raise ModelError('angles is a table that gives each angle its full turn, as in theta = "2*pi".')
        self.angles = tables.formula_table(angles, "angles", variables)
        texts: dict[str, Any] = {"name": name, "description": description, "citation": citation, "labels": labels}
        super().__init__(
            equations,
            params,
            initial,
            populations=populations,
            definitions=definitions,
            fixed_points=fixed_points,
            plane=plane,
            forcing_period=forcing_period,
            observe=observe,
            first_passage=first_passage,
            **texts,
        )
        self._by_variable(self.angles, "angles")

    def to_dict(self) -> dict[str, Any]:
        own: dict[str, Any] = {
            "step": self._has_step and self.step,
            "tolerance": self.tolerance,
            "angles": dict(self.angles),
        }
        own["resets"] = [{**reset, "set": dict(reset["set"])} for reset in self.resets]
        data = super().to_dict() | {key: value for key, value in own.items() if value}
        table = {key: data.pop(key) for key in self._kind.keys if key in data}
        return data | {str(self._kind.table): table}

    def with_step(self, step: Formula) -> Flow:
        """The same flow with this fixed step or, if it has a tolerance, with this unit of time."""
        return cast("Flow", with_time_step(self, as_number(step, "a flow's step")))
