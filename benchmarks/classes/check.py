"""The two judges, over the cells of one model."""

from collections import Counter
from dataclasses import dataclass, field

from benchmarks.classes.cases import Axes, Case, cells_of, random_axes
from benchmarks.classes.claims import claims
from benchmarks.classes.equivalent import variants
from benchmarks.classes.outcome import Outcome
from benchmarks.classes.rulings import ASIDE, DOUBTFUL, RIGHT, SENSITIVE, UNJUDGED, WRONG, Judge

CELLS = {
    "maps": {"plain": 1024, "equivalent": 1024},
    "flows": {"plain": 16, "equivalent": 100},
    "published": {"plain": 16, "equivalent": 16},
}


@dataclass
class Tally:
    counts: Counter = field(default_factory=Counter)
    reasons: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)

    def add(self, cell: dict[str, float], claim: Outcome, ruling: str, grounds: str = "") -> None:
        self.counts[ruling] += 1
        if claim.doubt:
            self.reasons[claim.doubt] += 1
        if ruling == WRONG:
            self.faults.append(
                f"{' '.join(f'{k}={v!r}' for k, v in cell.items())}\n    lyapmap: {claim}\n    {grounds}"
            )


def by_plain_code(judge: Judge, axes: Axes, precision: str = "float64") -> Tally:
    tally = Tally()
    for cell, claim in zip(cells_of(axes), claims(judge.case.spec, axes, precision), strict=True):
        ruling, grounds = judge.rule(*judge.formulas.point(cell), claim) if claim.doubt is None else (DOUBTFUL, "")
        tally.add(cell, claim, ruling, f"judge: {grounds}")
    return tally


def by_equivalent_models(judge: Judge, axes: Axes, precision: str = "float64") -> Tally:
    """A cell takes the worst ruling of its variants. It is not judged if all of them are in doubt."""
    tally, formulas = Tally(), judge.formulas
    others = {variant: variant.claims(formulas, axes, precision) for variant in variants(formulas)}
    for index, (cell, claim) in enumerate(zip(cells_of(axes), claims(judge.case.spec, axes, precision), strict=True)):
        if claim.doubt is not None:
            tally.add(cell, claim, DOUBTFUL)
            continue
        rulings = {}
        for variant, found in others.items():
            if (other := found[index]).doubt is None and WRONG not in rulings:
                ruling, grounds = compare(judge, cell, claim, variant, other)
                rulings[ruling] = f"{variant.name}: {other}\n    {grounds}"
        worst = next((ruling for ruling in (WRONG, ASIDE, RIGHT) if ruling in rulings), UNJUDGED)
        tally.add(cell, claim, worst, rulings.get(worst, ""))
    return tally


def compare(judge: Judge, cell, claim: Outcome, variant, other: Outcome) -> tuple[str, str]:
    """Two sure claims that differ may both be right, on two attractors. The plain judge tells that from a fault."""
    if not (differs := judge.differs(claim, other)):
        return RIGHT, ""
    params, start = judge.formulas.point(cell)
    rulings = []
    for name, x, said in (("variant", tuple(variant.moved(start)), other), ("original", start, claim)):
        ruling, grounds = judge.rule(params, x, said)
        if ruling == WRONG:
            return WRONG, f"judge, against the {name}: {grounds}"
        rulings.append(ruling)
    if UNJUDGED not in rulings:
        return ASIDE if ASIDE in rulings else RIGHT, ""
    if differs != "exponents" and judge.truth(params, start).stretch < SENSITIVE:
        return WRONG, "one of them is wrong, as the orbit is not sensitive to its start"
    return UNJUDGED, ""


JUDGES = {"plain": by_plain_code, "equivalent": by_equivalent_models}


def group(case: Case) -> str:
    return "published" if case.reference else "flows" if "flow" in case.spec else "maps"


def check(case: Case, judges: list[str], cells: int | None, seed: int, precision: str) -> dict[str, Tally]:
    judge, tallies = Judge(case), {}
    for name in judges:
        axes = random_axes(judge.formulas.plane, cells or CELLS[group(case)][name], seed)
        tallies[name] = JUDGES[name](judge, axes, precision)
        judge.save()
    return tallies
