"""What lyapmap or a judge says of one cell, and when two such statements differ."""

from dataclasses import dataclass, field

import numpy as np

CHAOS = ("chaos", "hyperchaos")
ERRORS, SHARE = 3.5, 0.01  # exponents agree within so many joint standard errors, plus this share


@dataclass
class Outcome:
    """`kind` is rest, cycle, quasi-periodic, chaos, hyperchaos, escape or extinction; None elsewhere is "not known".

    lyapmap may also say "repeller". The judge may say "unknown", or "crash" if a species that could invade is lost.
    """

    kind: str
    exponents: np.ndarray = field(default_factory=lambda: np.empty(0))
    errors: np.ndarray = field(default_factory=lambda: np.empty(0))
    period: int | None = None
    detail: str | None = None  # node, focus or neutral; circle or torus; one or several positive exponents
    lost: tuple[bool, ...] | None = None
    final: np.ndarray | None = None
    step: float | None = None  # lyapmap's, or its unit of time
    doubt: str | None = None  # lyapmap's reason
    stretch: float = 0.0  # the judge's: the most that a tangent grew over any part of the run, in nats
    early: np.ndarray | None = None  # the judge's: the exponents over the steps that lyapmap measures

    def __str__(self) -> str:
        words = [self.kind, self.detail, self.period and f"period {self.period}"]
        words += [f"{value:.5g} ± {error:.1g}" for value, error in zip(self.exponents, self.errors, strict=True)]
        words += [self.lost and any(self.lost) and f"lost {np.flatnonzero(self.lost).tolist()}"]
        return ", ".join(word for word in words if word)


def exponents_agree(one: Outcome, other: Outcome, time: float) -> bool:
    """`time` is that of one step of the judge, which loses a direction that shrinks by over e^-8 in it."""
    count = min(len(one.exponents), len(other.exponents))
    a, b = (np.maximum(said.exponents[:count], -8 / time) for said in (one, other))
    errors = np.nan_to_num(np.hypot(one.errors[:count], other.errors[:count]), posinf=np.inf)
    # Shear alone moves the exponents of a regular orbit by ln(steps)/steps.
    floor = 1e-3 if one.kind == "quasi-periodic" else 1e-6
    return bool(np.all(np.abs(a - b) <= ERRORS * errors + SHARE * np.abs(b) + floor / time))


def difference(one: Outcome, other: Outcome, time: float) -> str | None:
    """The first respect in which they differ."""
    kinds = {one.kind, other.kind}
    if kinds == {"extinction", "rest"} and None in (one.lost, other.lost):
        resting = one if one.kind == "rest" else other
        return None if np.abs(resting.final).max() < 1e-6 else "class"
    if len(kinds) > 1 and not (kinds == set(CHAOS) and None in (one.detail, other.detail)):
        return "class"
    if kinds <= {"escape", "extinction"}:
        return None
    if None not in (one.lost, other.lost) and one.lost != other.lost:
        return "lost species"
    if None not in (one.period, other.period) and one.period != other.period:
        return "period"
    # The class of a population model describes the survivors only.
    same_space = any(one.lost or ()) == any(other.lost or ())
    if same_space and None not in (one.detail, other.detail) and one.detail != other.detail:
        return "class"
    return None if exponents_agree(one, other, time) else "exponents"
