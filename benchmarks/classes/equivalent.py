"""Other ways to type the same model. Each compiles anew, so each makes several changes at once."""

import re
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.classes.cases import Axes, Spec
from benchmarks.classes.claims import claims
from benchmarks.classes.formulas import TOKEN, Formulas
from benchmarks.classes.outcome import Outcome

SCALES = (30.0, 0.07, 1.7, 0.4)  # no powers of two, which would round alike
SHIFTS = (0.7, -1.3, 2.1, -0.4)
MOVE = 1e-9


@dataclass(frozen=True)
class Variant:
    """The model in the variables scale*x + shift."""

    name: str
    scales: tuple[float, ...] = (1.0,)
    shifts: tuple[float, ...] = (0.0,)
    reordered: bool = False
    undeclared: bool = False  # without `populations`
    rewrapped: bool = False  # wrapped angles are unwrapped, and the others wrapped
    move: float = 0.0
    own_steps: bool = False  # without a flow's step

    def changes(self, formulas: Formulas) -> dict[str, tuple[float, float]]:
        size = len(formulas.variables)
        pairs = zip(np.resize(self.scales, size).tolist(), np.resize(self.shifts, size).tolist(), strict=True)
        return dict(zip(formulas.variables, pairs, strict=True))

    def moved(self, start) -> np.ndarray:
        """Relative to each value and unequally, so that a zero stays and a diagonal is left."""
        return np.array(start) * (1 + self.move * np.cos(np.arange(len(start))))

    def spec(self, formulas: Formulas) -> Spec:
        spec, changes = formulas.spec, self.changes(formulas)
        equations, flow = dict(spec["equations"]), dict(spec.get("flow", {}))
        angles = dict(flow.pop("angles", {}))
        for name, turn in zip(formulas.variables, formulas.turns, strict=True):
            if not (self.rewrapped and turn):
                continue
            text = "1" if turn == 1 else "2*pi"
            if not formulas.flow:
                wrapped = re.fullmatch(r"mod\((.*),[^,]*\)", equations[name])
                equations[name] = wrapped[1] if wrapped else f"mod({equations[name]}, {text})"
            elif angles.pop(name, None) is None:
                angles[name] = text

        def old(text, hidden=()):
            def value(token):
                scale, shift = changes.get(token[0], (1, 0))
                if token[0] in hidden or (scale, shift) == (1, 0):
                    return token[0]
                return f"(({token[0]} - {shift})/{scale})" if shift else f"({token[0]}/{scale})"

            return TOKEN.sub(value, str(text))

        def new(text, scale, shift):
            return text if (scale, shift) == (1, 0) else f"{scale}*({text})" + (f" + {shift}" if shift else "")

        factors = dict(zip(changes, self.moved(np.ones(len(changes))).tolist(), strict=True))
        order = formulas.variables[:: -1 if self.reordered else 1]
        result = {
            "equations": {
                x: new(old(equations[x]), changes[x][0], 0 if formulas.flow else changes[x][1]) for x in order
            },
            "definitions": {
                head: old(body, re.findall(r"\w+", head)) for head, body in spec.get("definitions", {}).items()
            },
            "params": spec.get("params", {}),
            "initial": {x: new(spec["initial"][x], changes[x][0] * factors[x], changes[x][1]) for x in order},
            "populations": spec.get("populations", False) and not self.undeclared,
        }
        if self.own_steps:
            del flow["step"]
        for number, reset in enumerate(flow.get("resets", [])):
            changed = {key: old(text) for key, text in reset.items() if key != "set"}
            changed["set"] = {x: new(old(text), *changes[x]) for x, text in reset["set"].items()}
            flow["resets"] = [*flow["resets"][:number], changed, *flow["resets"][number + 1 :]]
        if angles:
            flow["angles"] = {x: f"{abs(changes[x][0])}*({turn})" for x, turn in angles.items()}
        return result | ({"flow": flow} if formulas.flow else {})

    def claims(self, formulas: Formulas, axes: Axes, precision: str) -> list[Outcome]:
        """What lyapmap says of the variant, in the model's own variables."""
        changes = self.changes(formulas)
        scales, shifts = np.array(list(changes.values())).T
        factors = dict(zip(changes, scales * self.moved(np.ones(len(changes))), strict=True))
        axes = {x: values * factors[x] + changes[x][1] if x in changes else values for x, values in axes.items()}
        back = slice(None, None, -1 if self.reordered else 1)
        return [
            replace(said, final=(said.final[back] - shifts) / scales, lost=said.lost and said.lost[back])
            for said in claims(self.spec(formulas), axes, precision, None if formulas.driven else formulas.variables[0])
        ]


def variants(formulas: Formulas) -> list[Variant]:
    mirrored = tuple(scale * (-1) ** (i + 1) for i, scale in enumerate(SCALES))
    found = [
        Variant("moved start", move=MOVE),
        Variant("reordered, scaled, mirrored, shifted", mirrored, SHIFTS, reordered=True, undeclared=True),
    ]
    if formulas.spec.get("populations"):
        found += [Variant("reordered, scaled", SCALES, reordered=True), Variant("undeclared", undeclared=True)]
    if "step" in formulas.spec.get("flow", {}):
        found += [Variant("own steps", own_steps=True)]
    if formulas.turns.any():
        found += [Variant("rewrapped", rewrapped=True)]
    return found
