"""Rules on one sure claim of lyapmap. Where the plain judge differs, it is heard again before the claim is wrong:

1. An orbit on a diagonal or a boundary is wrong if the judge, started beside it, leaves it.
2. The judge runs five times longer still (maps only).
3. Another attractor is right if the judge finds it from lyapmap's last state, and the way there was sensitive.
   Escape and extinction are right if some nearby start ends so.
4. Chaos is set aside if it goes on from lyapmap's last state, and lasts long from some nearby start too.
5. The exponents of chaos are right if they scatter so much between nearby starts over lyapmap's steps.
6. Many digits have the last word on a map, in the first few disputes. If they overrule float64 in any, they are asked
   in more, and the disputes beyond those are not judged.

A published flow is right if it meets its listed exponents. As they have errors too, a miss goes to the plain judge.
"""

import hashlib
import itertools
import json
import os
import pickle
from functools import cached_property
from pathlib import Path

import numpy as np
import platformdirs
import sympy as sp

from benchmarks.classes.cases import HERE, STEPS, Case
from benchmarks.classes.formulas import Floor, Formulas
from benchmarks.classes.orbits import STRIDE, DigitOrbits, FlowOrbits, MapOrbits
from benchmarks.classes.outcome import CHAOS, ERRORS, Outcome, difference, exponents_agree
from benchmarks.classes.plain import judge
from benchmarks.classes.switched import SwitchedOrbits

RIGHT, DOUBTFUL, ASIDE, WRONG, UNJUDGED = "right", "doubtful", "aside", "wrong", "unjudged"
CACHE = Path(platformdirs.user_cache_dir("lyapmap-classes"))
SOURCES = ("formulas.py", "orbits.py", "outcome.py", "plain.py", "switched.py")
SENSITIVE = 7  # nats of growth on the way, from which rounding or the step may choose the attractor
FEW_DISPUTES, MORE_DISPUTES = 2, 128  # the second for one variable; it falls with the size of the Jacobian


class Judge:
    def __init__(self, case: Case, cache: Path = CACHE):
        self.case, self.formulas = case, Formulas(case.spec)
        flow = case.spec.get("flow")
        self.step = None if flow is None else float(self.formulas.read(flow.get("step", STEPS.get(case.name, 0.01))))
        self.time = 1.0 if flow is None else STRIDE * self.step
        text = json.dumps([case.spec, self.step]).encode() + b"".join((HERE / name).read_bytes() for name in SOURCES)
        self.path = cache / f"{case.name}-{hashlib.sha256(text).hexdigest()[:16]}.pickle"
        self.known = pickle.loads(self.path.read_bytes()) if self.path.exists() else {}
        self.disputes, self.overruled = 0, False

    @cached_property
    def orbits(self):
        if not self.formulas.flow:
            return MapOrbits(self.formulas)
        is_switched = self.formulas.resets or self.formulas.right.has(sp.Piecewise, Floor)
        return (SwitchedOrbits if is_switched else FlowOrbits)(self.formulas, self.step)

    @cached_property
    def digits(self):
        return DigitOrbits(self.formulas)

    def save(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(self.known))
        draft.replace(self.path)

    def run(self, params, start, first=0, longer=1, orbits="orbits") -> Outcome:
        key = (params, tuple(map(float, start)), first, longer, orbits)
        if key not in self.known:
            self.known[key] = judge(getattr(self, orbits), params, start, first, longer)
        return self.known[key]

    def beside(self, state, start, member=0) -> np.ndarray:
        """A state within about 1e-12, off any diagonal and boundary. A species that starts at zero stays there."""
        noise = 1e-12 * np.random.default_rng(member).normal(size=len(state))
        if self.case.spec.get("populations"):
            return np.where(np.abs(state) > 1e-200, state * (1 + noise), 1e-100 * (np.array(start) != 0))
        return np.where(np.array(state) != 0, state * (1 + noise), np.abs(noise))

    def nearby(self, params, start, count):
        return (self.run(params, self.beside(start, start, member)) for member in range(count))

    def truth(self, params, start, **options) -> Outcome:
        return self.run(params, self.beside(start, start), **options)

    def published(self) -> Outcome:
        exponents, errors = map(np.array, self.case.reference)
        several = len(exponents) > 1 and exponents[1] > ERRORS * errors[1]
        return Outcome("hyperchaos" if several else "chaos", exponents, errors, detail="several" if several else None)

    def differs(self, claim: Outcome, truth: Outcome) -> str | None:
        return difference(claim, truth, self.time)

    def rule(self, params, start, claim: Outcome) -> tuple[str, str]:
        """The ruling, and the grounds if the claim is wrong."""
        if claim.kind == "repeller":
            return WRONG, "a cycle that repels is no attractor"
        if self.case.reference and not difference(claim, self.published(), self.time / STRIDE):
            return RIGHT, ""
        truth = self.truth(params, start)
        if self.case.reference and truth.kind == "unknown":
            return WRONG, f"published: {self.published()}"
        if not self.differs(claim, truth):
            return RIGHT, ""
        if truth.kind == "unknown" and self.formulas.flow:
            return UNJUDGED, ""
        onward = self.onward(params, start, claim)
        if self.leaves(claim, onward):
            return WRONG, f"repelling set: beside it, {onward}"
        if not self.formulas.flow:
            truth = self.truth(params, start, longer=5)
        if truth.kind == "unknown":
            return UNJUDGED, ""
        if not self.differs(claim, truth):
            return RIGHT, ""
        # What looks quasi-periodic may lock later than the judge runs.
        if not self.differs(claim, onward) and (truth.stretch > SENSITIVE or truth.kind == "quasi-periodic"):
            return RIGHT, ""
        # An escape leaves no last state, and may be rare. So many starts are tried.
        if claim.kind in ("escape", "extinction") and truth.stretch > SENSITIVE:
            members = self.nearby(params, start, 8 if self.formulas.flow else 400)
            if any(not self.differs(claim, member) for member in members):
                return RIGHT, ""
        if claim.kind in CHAOS and (ruling := self.on_chaos(params, start, claim, truth)):
            return ruling, ""
        if not self.formulas.flow:
            return self.with_digits(params, start, claim, truth)
        return WRONG, f"{self.differs(claim, truth)}: {truth}"

    def onward(self, params, start, claim: Outcome) -> Outcome:
        """The judge's outcome from lyapmap's last state."""
        if not np.isfinite(claim.final).all():
            return Outcome("unknown")
        now = 0 if self.formulas.flow else sum(MapOrbits.windows[:2])
        if self.formulas.flow and self.formulas.driven:
            # lyapmap's step divides the forcing period, so the phase at its end follows from the count of steps.
            period = self.orbits.forcing_period(params)
            steps = np.ceil(period / claim.step * (1 - 1e-12))
            now = STRIDE * sum(FlowOrbits.windows[:2]) % steps / steps * self.orbits.per_period(params)
        return self.run(params, self.beside(claim.final, start), first=now)

    def leaves(self, claim: Outcome, onward: Outcome) -> bool:
        if onward.final is None or onward.kind in ("unknown", "crash") or not self.differs(claim, onward):
            return False
        x, y = np.append(claim.final, 0), np.append(onward.final, 0)
        return any(x[i] == x[j] and abs(y[i] - y[j]) > 1e-6 for i, j in itertools.combinations(range(len(x)), 2))

    def on_chaos(self, params, start, claim: Outcome, truth: Outcome) -> str | None:
        members = self.nearby(params, start, 6 if self.formulas.flow else 48)
        if truth.kind not in CHAOS:
            onward = self.onward(params, start, claim)
            length = self.time * (FlowOrbits if self.formulas.flow else MapOrbits).windows[1]
            goes_on = onward.stretch > 2 or onward.kind in ("escape", "extinction")
            lasts = goes_on and any(member.stretch > claim.exponents[0] * length / 4 for member in members)
            return ASIDE if lasts else None
        early = np.array([member.early for member in members if member.early is not None])
        if len(early) < 2:
            return None
        nearest = early[np.abs(early[:, :2] - claim.exponents[:2]).max(axis=1).argmin()]
        if self.differs(claim, truth) == "exponents":
            scatter = Outcome(truth.kind, early.mean(axis=0), early.std(axis=0, ddof=1))
            if exponents_agree(claim, scatter, self.time):
                return RIGHT
        # One kind of chaos may give way to another after the last step.
        same = exponents_agree(claim, Outcome(claim.kind, nearest, claim.errors), self.time)
        return ASIDE if same and not exponents_agree(claim, truth, self.time) else None

    def with_digits(self, params, start, claim: Outcome, truth: Outcome) -> tuple[str, str]:
        if truth.kind == "crash" and np.abs(claim.final[list(truth.lost)]).max() == 0:
            return WRONG, f"repelling set: {truth}"
        self.disputes += 1
        if self.disputes <= (MORE_DISPUTES / len(start) ** 2 if self.overruled else FEW_DISPUTES):
            exact = self.truth(params, start, orbits="digits")
            if exact.kind not in ("unknown", "crash"):
                overrules = bool(self.differs(exact, truth))
                self.overruled |= overrules and truth.kind != "crash" and exact.kind not in CHAOS
                if overrules and not self.differs(claim, exact):
                    return RIGHT, ""
                if overrules:
                    return WRONG, f"{self.differs(claim, exact)}, with many digits: {exact}"
        elif self.overruled:
            return UNJUDGED, ""
        return (UNJUDGED, "") if truth.kind == "crash" else (WRONG, f"{self.differs(claim, truth)}: {truth}")
