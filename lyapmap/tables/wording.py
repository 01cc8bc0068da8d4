"""What tables and legends call the results of the analysis."""

from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.io.typesetting import Typesetter

_SPELLINGS = {
    "neimark_sacker": "Neimark-Sacker",
    "non_hyperbolic": "non-hyperbolic",
    "fold_flip": "fold-flip",
    "hopf": "Hopf",
    "fold_hopf": "fold-Hopf",
    "bogdanov_takens": "Bogdanov-Takens",
    "bautin": "Bautin",
    "double": "double eigenvalue",
    "criticality": "criticality changes",
}


def in_words(kind: str) -> str:
    """The name of a class, a bifurcation or a special point."""
    return _SPELLINGS.get(kind.lower()) or kind.lower().replace("_", " ")


def orbit_of(curve: BifurcationCurve, typesetter: Typesetter) -> str:
    """The fixed point or the cycle that a curve belongs to."""
    if curve.label:
        return typesetter.point(curve.label)
    orbit = curve._terms.point if curve.period == 1 else f"period {curve.period}"
    return ", ".join([orbit, *(typesetter.equation(name, 0) for name in curve.absent)])
