"""Chaos control: four schemes that each make a Map from a Map, and the tools for choosing their gains."""

from lyapmap.analysis.capture import capture
from lyapmap.analysis.gains import marginal_lines, place_poles
from lyapmap.analysis.regions import hybrid_bound, region
from lyapmap.maps.controllability import controllability
from lyapmap.maps.schemes import exponential, feedback, hybrid, ogy

__all__ = [
    "capture",
    "controllability",
    "exponential",
    "feedback",
    "hybrid",
    "hybrid_bound",
    "marginal_lines",
    "ogy",
    "place_poles",
    "region",
]


def __dir__() -> list[str]:
    return __all__
