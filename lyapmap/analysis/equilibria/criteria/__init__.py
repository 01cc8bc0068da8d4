"""Stability criteria: one for each kind of model, with all in which their analysis differs."""

from lyapmap.analysis.equilibria.criteria.criterion import Criterion
from lyapmap.analysis.equilibria.criteria.imaginary_axis import ImaginaryAxis
from lyapmap.analysis.equilibria.criteria.unit_circle import UnitCircle
from lyapmap.analysis.equilibria.terms import OF_A_FLOW, OF_A_MAP, Terms, terms_of
from lyapmap.models.model import Map

_CRITERIA: dict[Terms, Criterion] = {OF_A_MAP: UnitCircle(), OF_A_FLOW: ImaginaryAxis()}


def criterion_of(model: Map) -> Criterion:
    return _CRITERIA[terms_of(model)]
