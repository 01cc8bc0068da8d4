"""The bits of a few small sweeps, so that any machine can show whether it agrees. It needs no pytest.

    python -m tests.test_bits          compares
    python -m tests.test_bits --new    prints the table for this tree

The digests are a tripwire, and no reference values. Once a revision is released, they change only with ENGINE_REVISION.
No model here has a function of parameters alone, which the platform's own library would evaluate.
"""

import argparse
import hashlib
import platform
import sys

import numpy as np

import lyapmap as lm
from lyapmap.kernels.cpu.compiler import processor_name, vector_bits
from lyapmap.sweeps.revision import ENGINE_REVISION

REVISION = 2
DIGESTS = {
    "populations": "ec22d090d1718d53",
    "populations, float32": "56c71745f85a5813",
    "follow": "1cc0bf67a11ccee7",
    "angle": "189362de318d9639",
    "three dimensions": "5e42996398656856",
    "functions": "8d7004794278666d",
    "functions, float32": "f8f0d4b75de2f222",
    "flow": "537492d65bd70173",
    "forced flow": "733b070bcd140342",
}

THREE = lm.Map({"x": "a - y^2 - b*z", "y": "x", "z": "y"}, {"a": 1.76, "b": 0.1}, {"x": 0.1, "y": 0.1, "z": 0.1})
FUNCTIONS = lm.Map(
    {"x": "a*sin(x) + atan(y) - ln(1 + x^2)/4", "y": "b*tanh(x) + cos(y)*exp(-y^2)/3 + sqrt(1 + x^2)^b/8"},
    {"a": 2, "b": 0.5},
    {"x": 0.4, "y": 0.3},
)
FEAR = {"b": np.linspace(13, 25, 11), "c": np.linspace(0.5, 1, 7)}
WIDE = {"a": np.linspace(0.5, 5, 10), "b": [-0.7, 0.3, 0.9]}
SWEEPS = {
    "populations": ("fear", FEAR, {}),
    "populations, float32": ("fear", FEAR, {"precision": "float32"}),
    "follow": ("fear", FEAR, {"follow": "down"}),
    "angle": (
        "sine_circle",
        {"omega": np.linspace(0.05, 0.95, 8), "K": [0.5, 0.9, 2.7]},
        {"variables": ["mle", "spectrum_class", "period", "mean", "final", "rotation_number"]},
    ),
    "three dimensions": (THREE, {"a": np.linspace(0.2, 1.9, 12), "b": [0.1, 0.3]}, {}),
    "functions": (FUNCTIONS, WIDE, {}),
    "functions, float32": (FUNCTIONS, WIDE, {"precision": "float32"}),
    "flow": ("rossler", {"c": np.linspace(1, 7, 9)}, {"transient": 8000, "steps": 8000}),
    "forced flow": ("duffing", {"gamma": np.linspace(0.2, 0.7, 9)}, {"transient": 4000, "steps": 4000}),
}


def digest(name):
    model, axes, options = SWEEPS[name]
    dataset = lm.sweep(model, axes, backend="cpu", **{"transient": 300, "steps": 1200} | options)
    running = hashlib.sha256()
    for variable in sorted(dataset.data_vars):
        running.update(repr((variable, dataset[variable].values.tolist())).encode())  # exact, but for a NaN's payload
    return running.hexdigest()[:16]


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", SWEEPS)


def test_a_sweep_has_the_bits_of_its_revision(name):
    assert REVISION == ENGINE_REVISION, "renew the table: python -m tests.test_bits --new"
    assert digest(name) == DIGESTS[name], "this machine differs, or results changed: then raise ENGINE_REVISION"


def main():
    parser = argparse.ArgumentParser(description="Compare the bits of a few small sweeps with those on record.")
    parser.add_argument("--new", action="store_true", help="print a new table instead")
    if parser.parse_args().new:
        rows = [f'    "{name}": "{digest(name)}",' for name in SWEEPS]
        print(f"REVISION = {ENGINE_REVISION}", "DIGESTS = {", *rows, "}", sep="\n")
        return 0
    if REVISION != ENGINE_REVISION:
        return f"The table is of engine revision {REVISION}, and this is revision {ENGINE_REVISION}."
    print(f"{platform.system()} on {platform.machine()}, {processor_name()}, {vector_bits()}-bit vectors")
    differing = 0
    for name in SWEEPS:
        found = digest(name)
        differing += found != DIGESTS[name]
        print(f"{name:22}{found}  {'same' if found == DIGESTS[name] else f'DIFFERS from {DIGESTS[name]}'}", flush=True)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
