"""The bits of small results that run every stage between them, so that any machine can show whether it agrees.

    python -m tests.test_bits          compares; it needs no pytest
    python -m tests.test_bits --new    prints the table for this tree

The digests are a tripwire, and no reference values. Once a revision is released, they change only with ENGINE_REVISION.
No model here has a function of parameters alone, which the platform's own library would evaluate.
"""

import argparse
import functools
import hashlib
import platform
import sys

import numpy as np

import lyapmap as lm
from lyapmap.kernels.cpu import backend
from lyapmap.kernels.cpu.compiler import processor_name, vector_bits
from lyapmap.sweeps.revision import ENGINE_REVISION
from tests.cases import ALLEE, CUBIC, HENON_3D, IZHIKEVICH, LINEAR, NOISY_RICKER, SIR

REVISION = 5
DIGESTS = {
    "populations": "81663a44a588e0ba",
    "populations, float32": "4a3615840c74da2e",
    "populations, mixed": "13d98f82a89b9440",
    "flow, mixed": "ece82998d68e81a7",
    "follow": "032b4b9c9b25e425",
    "angle": "40b8553652f5c4bb",
    "three dimensions": "13e16fcc154d1d95",
    "functions": "5760f48e502e7e57",
    "functions, float32": "23de01e2c1eeff87",
    "flow": "454cfeb0a3b2d3bb",
    "forced flow": "2bce7d4868ded209",
    "lost species": "c89cad1a43fa8986",
    "conserved sum": "323aa80d17551c9f",
    "slow escape": "d4fbf09b46104155",
    "kinks": "4ae6bfd8252774a7",
    "four dimensions": "5e31660112f6e950",
    "forced map": "d90e93298a47a042",
    "drifting map": "2f9066d2a8bf2758",
    "max_steps": "1e526975b7e393d2",
    "finite time": "caa010a3b43bbdc4",
    "largest exponent": "351004be11274e88",
    "rotation of chords": "9ddb07735d2f4bb8",
    "limit cycles": "87af7dd1111be0ec",
    "flow, float32": "2b10a66d0390c188",
    "flow with an angle": "9d5ed4d802ef3ecf",
    "step error": "453c9ad0189fb8e9",
    "own steps": "c634ae9282251f10",
    "resets": "e27358ae79e6d8e1",
    "noise": "f1fac7da3e0aa9a2",
    "observables": "5f2623d9083ede65",
    "orbit on a section": "917af0423b5eb747",
    "orbit": "66fb46524526adec",
    "orbit of a flow": "fc9d3806c68d2edd",
    "diagram": "f449d8b11cf6823d",
    "diagram of maxima": "d67584e02c7bb061",
    "stroboscopic diagram": "bd71bb133e3994ee",
    "basins": "d2c126201473c9f9",
    "basins of cycles": "a1dc87d3eeea340d",
    "basins of a flow": "19babd9728c70921",
    "multistability": "e8ac00702084c2ef",
    "multistability of a flow": "ab3f351b819c17d8",
}

FUNCTIONS = lm.Map(
    {"x": "a*sin(x) + atan(y) - ln(1 + x^2)/4", "y": "b*tanh(x) + cos(y)*exp(-y^2)/3 + sqrt(1 + x^2)^b/8"},
    {"a": 2, "b": 0.5},
    {"x": 0.4, "y": 0.3},
)
FOUR = lm.Map({"x": "a - z^2 - w/10", "y": "x", "z": "y", "w": "z"}, {"a": 1}, dict.fromkeys("xyzw", 0.1))
SEASONAL = lm.Map({"x": "x*exp(r + mod(n, 3)/4 - x)"}, {"r": 2}, {"x": 0.3}, populations=True)
DRIFTING = lm.Map({"x": "(r - 1/(n + 9))*x*(1 - x)"}, {"r": 3}, {"x": 0.3})
HUNTED = lm.Flow(
    {"x": "x*(1 - x/k) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.4)"},
    {"k": 2},
    {"x": 1, "y": 0.5},
    step=0.1,
    populations=True,
)
PENDULUM = lm.Flow(
    {"u": "v", "v": "g - v/2 - sin(u)"}, {"g": 1}, {"u": 0.2, "v": 2}, step=0.05, angles={"u": "6.283185307179586"}
)
RELAXING = lm.Flow({"x": "-k*(x - y)", "y": "z", "z": "-y - z/4 + x/8"}, {"k": 1}, dict.fromkeys("xyz", 1), step=0.1)
STIFFENING = lm.Flow(
    {"x": "-y - z", "y": "x + a*y", "z": "k*(0.2 + z*(x - 5.7))"}, {"a": 0.2, "k": 1}, dict.fromkeys("xyz", 1)
)
FEAR = {"b": np.linspace(13, 25, 11), "c": np.linspace(0.5, 1, 7)}
WIDE = {"a": np.linspace(0.5, 5, 10), "b": [-0.7, 0.3, 0.9]}
SQUARE = {"x": np.linspace(-1.5, 1.5, 9), "y": np.linspace(-1, 1, 8)}
SHORT, LONG = {"transient": 300, "steps": 1200}, {"transient": 8000, "steps": 8000}
TURNING = ["mle", "spectrum_class", "period", "mean", "final", "rotation_number"]


def case(function, *arguments, **options):
    return functools.partial(getattr(lm, function), *arguments, **SHORT | options)


CASES = {
    "populations": case("sweep", "fear", FEAR),
    "populations, float32": case("sweep", "fear", FEAR, precision="float32"),
    "populations, mixed": case("sweep", "fear", FEAR, precision="mixed"),
    "flow, mixed": case("sweep", "lorenz", {"r": [10, 28, 100, 150]}, precision="mixed", **LONG),
    "follow": case("sweep", "fear", FEAR, follow="down"),
    "angle": case(
        "sweep", "sine_circle", {"omega": np.linspace(0.05, 0.95, 8), "K": [0.5, 0.9, 2.7]}, variables=TURNING
    ),
    "three dimensions": case("sweep", HENON_3D, {"a": np.linspace(0.2, 1.9, 12), "b": [0.1, 0.3]}),
    "functions": case("sweep", FUNCTIONS, WIDE),
    "functions, float32": case("sweep", FUNCTIONS, WIDE, precision="float32"),
    "flow": case("sweep", "rossler", {"c": np.linspace(1, 7, 9)}, **LONG),
    "forced flow": case("sweep", "duffing", {"gamma": np.linspace(0.2, 0.7, 9)}, transient=4000, steps=4000),
    "lost species": case("sweep", ALLEE, {"r": [-0.5, 1, 3.3, 3.55], "m": [0, 0.3, 0.7], "P": [0, 0.5, 3.5]}),
    "conserved sum": case("sweep", SIR, {"b": [0.3, 1.5]}),
    "slow escape": case("sweep", LINEAR, {"s": [0.9, 1, 1.0001, 1.01]}, initial={"x": 1, "y": 1}),
    "kinks": case("sweep", "lozi", {"a": np.linspace(0.2, 1.9, 12)}),
    "four dimensions": case("sweep", FOUR, {"a": np.linspace(0.2, 1.8, 12)}),
    "forced map": case("sweep", SEASONAL, {"r": np.linspace(-0.5, 3.5, 12)}),
    "drifting map": case("sweep", DRIFTING, {"r": [2.5, 3.3, 3.9]}),
    "max_steps": case("sweep", "fear", FEAR, max_steps=30_000),
    "finite time": case("sweep", "fear", FEAR, finite_time=True),
    "largest exponent": case("sweep", "henon", {"a": np.linspace(0, 1.6, 9)}, variables=["mle"], early_exit=False),
    "rotation of chords": case("sweep", "fear", FEAR, variables=TURNING),
    "limit cycles": case("sweep", HUNTED, {"k": [0.5, 1.5, 3, 5], "x": [0, 1]}, **LONG),
    "flow, float32": case("sweep", "rossler", {"c": np.linspace(1, 7, 9)}, precision="float32", **LONG),
    "flow with an angle": case("sweep", PENDULUM, {"g": [0.3, 0.8, 1.3]}, **LONG),
    "step error": case("sweep", RELAXING, {"k": [1, 20, 27, 40, 1000]}, transient=2000, steps=2000),
    "own steps": functools.partial(lm.sweep, STIFFENING, {"k": [1, 5, 1e5], "a": [-1, 0.2, 0.8]}),
    "resets": functools.partial(lm.sweep, IZHIKEVICH, {"I": [3, 10], "c": [-65, -50, 31]}),
    "noise": functools.partial(lm.sweep, NOISY_RICKER, {"r": [-1, 1.5, 3], "seed": [0, 7]}, first_passage="x < 0.1"),
    "observables": functools.partial(lm.sweep, ALLEE, {"r": [-1, 1, 3.55], "m": [0.7, 1]}, observe={"square": "N^2"}),
    "orbit on a section": case("orbit", STIFFENING, section="y", steps=9000),
    "orbit": case("orbit", SEASONAL, {"r": [1, 3]}, steps=600),
    "orbit of a flow": case("orbit", "duffing", steps=600),
    "diagram": case("orbit_diagram", "henon", {"a": np.linspace(0, 1.6, 9)}, bins=40),
    "diagram of maxima": case("orbit_diagram", "rossler", {"c": [2.5, 4, 5.7]}, bins=40, points=20, **LONG),
    "stroboscopic diagram": case("orbit_diagram", "duffing", {"gamma": [0.2, 0.5]}, bins=40, points=20, **LONG),
    "basins": case("basins", CUBIC, {"x": np.linspace(-2, 2, 40)}),
    "basins of cycles": case("basins", "henon", SQUARE, params={"a": 1}),
    "basins of a flow": case("basins", "duffing", SQUARE, params={"gamma": 0.2}, **LONG),
    "multistability": case("multistability", CUBIC, {"a": np.linspace(1, 2.9, 12)}, {"x": (-1.5, 1.5)}),
    "multistability of a flow": case("multistability", "duffing", {"gamma": [0.2, 0.5]}, {"x": (-1, 1)}, **LONG),
}


def digest(name, **options):
    dataset = CASES[name](**{} if name.startswith("orbit") else {"backend": "cpu"} | options)
    running = hashlib.sha256()
    for variable in sorted(dataset.data_vars):
        values = dataset[variable].values
        # These three come from NumPy's logarithm, whose last bit depends on the processor.
        values = values.round(9) if variable.endswith(("entropy", "_exponent")) else values
        running.update(repr((variable, values.tolist())).encode())  # exact, but for a NaN's payload
    return running.hexdigest()[:16]


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", CASES)


def test_a_result_has_the_bits_of_its_revision(name):
    assert REVISION == ENGINE_REVISION, "renew the table: python -m tests.test_bits --new"
    assert digest(name) == DIGESTS[name], "this machine differs, or results changed: then raise ENGINE_REVISION"


def test_every_stage_runs_under_a_digest(monkeypatch):
    built, ran, link = set(), set(), backend._CompiledPlan.link
    monkeypatch.setattr(backend, "_plans", {})
    monkeypatch.setattr(
        backend._CompiledPlan,
        "link",
        lambda self, plan, stage, *more: (
            built.update(plan.program.stages),
            ran.add(stage),
            link(self, plan, stage, *more),
        ),
    )
    for name in CASES:
        digest(name)
    assert len(built) > 30 and built == ran


def main():
    parser = argparse.ArgumentParser(description="Compare the bits of small results with those on record.")
    parser.add_argument("--new", action="store_true", help="print a new table instead")
    if parser.parse_args().new:
        rows = [f'    "{name}": "{digest(name)}",' for name in CASES]
        print(f"REVISION = {ENGINE_REVISION}", "DIGESTS = {", *rows, "}", sep="\n")
        return 0
    if REVISION != ENGINE_REVISION:
        return f"The table is of engine revision {REVISION}, and this is revision {ENGINE_REVISION}."
    print(f"{platform.system()} on {platform.machine()}, {processor_name()}, {vector_bits()}-bit vectors")
    differing = 0
    for name in CASES:
        found = digest(name)
        differing += found != DIGESTS[name]
        print(f"{name:26}{found}  {'same' if found == DIGESTS[name] else f'DIFFERS from {DIGESTS[name]}'}", flush=True)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
