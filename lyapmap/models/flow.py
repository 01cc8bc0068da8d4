"""Flows: the public class, and its kind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

from numpy.typing import ArrayLike

from lyapmap.errors import ModelError
from lyapmap.formulas.text.numbers import Formula, as_number
from lyapmap.kernels import thresholds
from lyapmap.kernels.cycles.finder import CycleFinder
from lyapmap.kernels.cycles.limit_cycles import ForcedResponses, LimitCycles
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.life import Schedule
from lyapmap.kernels.lyapunov.classes import Classes, FlowClasses, ForcedFlowClasses
from lyapmap.kernels.steppers.runge_kutta import RungeKutta
from lyapmap.models.kind import Kind, Lengths, Terms
from lyapmap.models.map import Map
from lyapmap.models.model import Model
from lyapmap.models.values import with_time_step
from lyapmap.systems import tables
from lyapmap.systems.flow import RateReader

_USUAL_TIME_STEP = 0.01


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
FLOW = Kind(
    table="flow",
    keys=("step", "forcing_period", "angles"),
    reader=RateReader,
    stepper=RungeKutta,
    cycles=_cycles,
    classes=_classes,
    schedule=Schedule(first_search=1024, warm_up=2048, recurrence_shares=(1,)),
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
    outputs=("period_time", "step_error"),
    terms=_TERMS,
)


@Map.register  # a Flow is taken wherever a Map is, so to callers it is an instance of Map
class Flow(Model, kind=FLOW):
    """A system of differential equations: each state variable's rate of change. It is taken wherever a Map is.

    step:           the time of one step of the classical Runge-Kutta method. It is fixed, so stiff systems are out of
                    reach. Under periodic forcing it is shortened until it divides the period.
    forcing_period: the time after which the formulas repeat in the time t: a number, or a formula of the parameters.
                    It is found without help from terms such as cos(w*t).
    angles:         variable -> its full turn, such as "2*pi". It is then kept within one turn in all outputs, and its
                    equilibria are listed once.

    The other arguments are those of a Map.

    >>> Flow({"x": "y", "y": "mu*(1 - x^2)*y - x"}, params={"mu": 1}, initial={"x": 1, "y": 0}, step=0.02)
    """

    def __init__(
        self,
        equations: Mapping[str, Formula],
        params: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Formula] | None = None,
        *,
        step: Formula = _USUAL_TIME_STEP,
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
    ) -> None:
        self.step = as_number(step, "a flow's step")
        if self.step <= 0:
            raise ModelError(f"a flow's step must be a positive time, not {self.step:g}.")
        if isinstance(angles, str | list | tuple):
            raise ModelError('angles is a table that gives each angle its full turn, as in theta = "2*pi".')
        self.angles = tables.formula_table(angles, "angles", tables.named(equations, "equations"))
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
            **texts,
        )
        self._by_variable(self.angles, "angles")

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict() | {"step": self.step} | ({"angles": dict(self.angles)} if self.angles else {})
        table = {key: data.pop(key) for key in self._kind.keys if key in data}
        return data | {str(self._kind.table): table}

    def with_step(self, step: Formula) -> Flow:
        """The same flow with another time step."""
        return cast("Flow", with_time_step(self, as_number(step, "a flow's step")))
