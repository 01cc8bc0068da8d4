"""The models of the check, as the tables of their files, and random cells of their planes."""

import itertools
import json
import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
FOLDERS = (HERE.parents[1] / "lyapmap" / "models" / "builtin", HERE / "models")
# The judge's step, for the flows that leave theirs to lyapmap.
STEPS = {"adaptive_neuron": 0.02, "pulsed_vaccination": 0.002, "pest_control": 0.02, "buck_converter": 2e-6}
STEPS |= {"absolute_jerk": 0.05, "colpitts": 0.03, "impact_oscillator": 0.02, "threshold_spraying": 0.02}

Spec = dict[str, Any]
Axes = dict[str, np.ndarray]


@dataclass(frozen=True)
class Case:
    name: str
    spec: Spec
    reference: tuple[list[float], list[float]] | None = None  # the leading exponents, and their errors


def _read(path: Path) -> Spec:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except tomllib.TOMLDecodeError as error:
        raise SystemExit(f"{path.name}: {error}. The judges read strict TOML, so quote a key such as f(u).") from None


def all_cases() -> dict[str, Case]:
    paths = [path for folder in FOLDERS for path in sorted(folder.glob("*.toml"))]
    cases = [Case(path.stem, _read(path)) for path in paths]
    cases.sort(key=lambda case: "flow" in case.spec)
    for name, flow in json.loads((HERE / "flows.json").read_text(encoding="utf-8"))["flows"].items():
        # The exponents are known at one point only, so the cells are starts close to the listed one.
        variable, start = next(iter(flow["initial"].items()))
        spec = {key: flow[key] for key in ("equations", "params", "initial")}
        spec |= {"flow": {}, "plane": {variable: [start - 1e-6, start + 1e-6]}}
        cases.append(Case(name, spec, (flow["lyapunov"], flow["error"])))
    return {case.name: case for case in cases}


def random_axes(ranges: dict[str, list[float]], cells: int, seed: int) -> Axes:
    """At least so many cells, with one random value in each equal part of each axis."""
    count = math.ceil(cells ** (1 / len(ranges)))
    random = np.random.default_rng(seed)
    return {
        name: low + (high - low) * (np.arange(count) + random.random(count)) / count
        for name, (low, high) in ranges.items()
    }


def cells_of(axes: Axes) -> list[dict[str, float]]:
    return [dict(zip(axes, map(float, values), strict=True)) for values in itertools.product(*axes.values())]
