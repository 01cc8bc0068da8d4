"""Stability criteria: one for each border that a kind of model names, with all in which the analysis differs."""

from lyapmap.analysis.equilibria.criteria.criterion import Criterion
from lyapmap.analysis.equilibria.criteria.imaginary_axis import ImaginaryAxis
from lyapmap.analysis.equilibria.criteria.unit_circle import UnitCircle
from lyapmap.models.model import Model, kind_of

_CRITERIA: dict[str, Criterion] = {"unit circle": UnitCircle(), "imaginary axis": ImaginaryAxis()}


def criterion_of(model: Model) -> Criterion:
    return _CRITERIA[kind_of(model).terms.border]
