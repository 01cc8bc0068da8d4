"""Chaos control: four schemes that each make a Map from a Map, and the tools for choosing their gains."""

from lyapmap.control.capturing import capture
from lyapmap.control.gains import hybrid_bound, marginal_lines, place_poles, region
from lyapmap.control.schemes import exponential, feedback, hybrid, ogy
from lyapmap.control.steering import controllability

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
