"""A kind of model: all in which it differs from other kinds, joined in one object."""

from collections.abc import Callable
from dataclasses import dataclass

from lyapmap.kernels.cell import Request, Setup
from lyapmap.kernels.cycles.finder import CycleFinder
from lyapmap.kernels.language.lowering import Dynamics, lowered
from lyapmap.kernels.language.statements import PRECISIONS
from lyapmap.kernels.life import Method, Schedule
from lyapmap.kernels.lyapunov.classes import Classes
from lyapmap.kernels.steppers.stepper import Stepper
from lyapmap.systems.reading import Reader
from lyapmap.systems.system import Formulas


@dataclass(frozen=True)
class Lengths:
    """What is taken unless the user says otherwise. A pair is the transient and the measured steps."""

    sweep: tuple[int, int]
    basins: tuple[int, int]
    orbit: tuple[int, int]
    diagram_points: int
    diagram_values: int  # along the axis, on the command line
    basin_side: int  # cells, on the command line
    explorer_sides: tuple[int, ...]  # cells, in the explorer's successive pictures
    rendered_side: int  # and in the command that it prints


@dataclass(frozen=True)
class Terms:
    """What things are called."""

    model: str
    period_unit: str  # what a period counts, unless that is maxima
    counted_clock: str
    point: str
    points: str
    eigenvalue: str
    an_eigenvalue: str
    neutral: int  # the eigenvalue of a direction in which nothing moves
    border: str  # of stability, in the complex plane
    leading: str  # the variable that says how far the least stable eigenvalue is out
    leading_meaning: str
    pair: str  # the bifurcation at which a complex pair crosses the border
    double_neutral: str  # the point at which that pair has become two neutral eigenvalues with one eigenvector
    pair_end: str  # the `ends` of that bifurcation's curve where the pair becomes real
    pair_degeneracy: str  # the mark on that curve where the first Lyapunov coefficient is zero
    angle_advice: str
    idle_columns: tuple[str, ...]  # that tables leave out


@dataclass(frozen=True)
class Kind:
    """Forcing and populations cut across kinds, so the search and the classes are chosen for each model."""

    table: str | None  # of a model file, which marks the kind; and the keys that it may hold
    keys: tuple[str, ...]
    reader: type[Reader]
    stepper: type[Stepper]
    cycles: Callable[[Dynamics], type[CycleFinder]]
    classes: Callable[[Dynamics], Classes]
    schedule: Schedule
    lengths: Lengths
    outputs: tuple[str, ...]  # of those that not every kind has
    terms: Terms
    variant: Callable[[Formulas], "Kind | None"] = lambda formulas: None  # which some models take in its place
    referee: "Kind | None" = None  # whose classes show whether this one's steps are too long

    def method(self, formulas: Formulas, precision: str, request: Request) -> Method:
        dynamics = lowered(formulas, self.stepper.volume_formulas)
        classes = self.classes(dynamics)
        request = request._replace(spectrum=request.spectrum or classes.needs_spectrum)
        setup = Setup(dynamics, self.stepper, PRECISIONS[precision], request)
        referee = None
        if self.referee is not None:
            referee = (self.referee.variant(formulas) or self.referee).method(formulas, precision, Request())
        return Method(setup, self.cycles(dynamics), classes, self.schedule, referee)
