"""Maps: the public class, and its kind."""

from lyapmap.kernels import thresholds
from lyapmap.kernels.cycles.finder import CycleFinder
from lyapmap.kernels.cycles.periodic_points import PeriodicPoints
from lyapmap.kernels.life import Schedule
from lyapmap.kernels.lyapunov.classes import Classes, NoisyClasses
from lyapmap.kernels.steppers.map import MapStepper
from lyapmap.models.kind import Kind, Lengths, Terms
from lyapmap.models.model import Model
from lyapmap.systems.reading import Reader

_TERMS = Terms(
    model="map",
    period_unit="steps",
    counted_clock="the step number n",
    point="fixed point",
    points="fixed points",
    eigenvalue="multiplier",
    an_eigenvalue="a multiplier",
    neutral=1,
    border="unit circle",
    leading="spectral_radius",
    leading_meaning="largest modulus of a multiplier",
    pair="neimark_sacker",
    double_neutral="strong resonance 1:1",
    pair_end="resonance",
    pair_degeneracy="criticality",
    angle_advice="reduce angles with mod",
    idle_columns=("frequency",),
)
MAP = Kind(
    table=None,
    keys=(),
    reader=Reader,
    stepper=MapStepper,
    cycles=lambda dynamics: PeriodicPoints if dynamics.repeats else CycleFinder,
    classes=lambda dynamics: (NoisyClasses if dynamics.formulas.is_noisy else Classes)(thresholds.SURE_GROWTH),
    schedule=Schedule(first_search=32, warm_up=128, recurrence_shares=(16, 4)),
    lengths=Lengths(
        sweep=(1024, 10240),
        basins=(1024, 2048),
        orbit=(0, 1000),
        diagram_points=2000,
        diagram_values=4000,
        basin_side=400,
        explorer_sides=(48, 128, 320, 768),
        rendered_side=2048,
    ),
    outputs=("rotation_number",),
    terms=_TERMS,
)


class Map(Model, kind=MAP):
    """A discrete map: each state variable's next value as a formula of the present state and the parameters.

    equations:    variable -> formula of its next value. Their order is the order of the variables.
    params:       parameter -> default value.
    initial:      variable -> start value, a number or a formula of the parameters.
    populations:  the variables are population sizes, so sweeps report extinction and negative values.
    definitions:  name -> sub-expression that other formulas may use. A key such as "f(u)" defines a function.
    fixed_points: label -> {variable: formula of the parameters}, where a closed form is known.
    plane:        name -> (low, high), the axes that the command line sweeps when it is given none.
    target:       variable -> {"name", "equation", and "value" or "guess"}. Formulas may use each name for that
                  coordinate of the interior fixed point of these equations. `lm.control` writes this table.
    labels:       variable, parameter or observable -> what figures call it.
    forcing_period: the steps after which the formulas repeat in the step number n: a whole number, or a formula of
                  the parameters. It is found without help from terms such as mod(n, 2) and cos(pi*n).
    observe:      name -> formula, whose mean, standard deviation and range sweeps then give.
    first_passage: a condition. Sweeps then give the first step at which it holds.

    The equations may hold the noise `rand()` and `randn()`. The model then has the parameter `seed`, 0 unless given.

    >>> Map({"x": "1 - a*x^2 + y", "y": "b*x"}, params={"a": 1.4, "b": 0.3}, initial={"x": 0, "y": 0})
    """
