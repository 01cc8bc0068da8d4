"""How well `doubtful` foretells the classes that a run 50 times longer changes, and what `max_steps` then mends.

python -m benchmarks.doubt [--size 96] [PLANE ...]
"""

import argparse
from typing import Any

import numpy as np

import lyapmap as lm
from benchmarks.planes import hardware, print_table, timed
from lyapmap.kernels.results import SpectrumClass
from lyapmap.models.loading import builtin_names
from lyapmap.sweeps.lengths import in_steps

LONGER, MAX_STEPS = 50, 400_000
LONGER_FLOW = 10  # and max_steps is then the length of that run
STRONG = 0.05  # chaos with a larger exponent than this, which ends only after the last step, is set aside
RULKOV = lm.Map(
    {"x": "a/(1 + x^2) + y", "y": "y - 0.001*(x - s)"},
    {"a": 4, "s": -1},
    {"x": -1, "y": -3},
    name="rulkov",
    plane={"a": (2, 5), "s": (-1.6, -0.2)},
)


def plane_of(name: str, size: int) -> tuple[lm.Map, dict[str, np.ndarray]]:
    """Cell centres; a line gets as many cells as a plane, and a flow half as many a side."""
    model = RULKOV if name == "rulkov" else lm.load_model(name)
    count = size // 2 if isinstance(model, lm.Flow) else size ** (2 // len(model.plane))
    return model, {axis: np.linspace(*ends, 2 * count + 1)[1::2] for axis, ends in model.plane.items()}


def changes(short: Any, long: Any) -> tuple[np.ndarray, np.ndarray]:
    """The cells whose class changes: apart from strong chaos that ends later, and those."""
    chaos = [SpectrumClass.CHAOTIC, SpectrumClass.HYPERCHAOTIC]
    changed = (short.spectrum_class != long.spectrum_class).values
    ends_later = (short.spectrum_class.isin(chaos) & (short.mle > STRONG) & ~long.spectrum_class.isin(chaos)).values
    return changed & ~ends_later, ends_later


def measure(name: str, size: int) -> list[object]:
    model, axes = plane_of(name, size)
    short = lm.sweep(model, axes)
    is_flow = isinstance(model, lm.Flow)
    transient, steps = (count * (LONGER_FLOW if is_flow else LONGER) for count in in_steps(model).values())
    long_seconds, long = timed(lm.sweep, model, axes, transient=transient, steps=steps)
    seconds, mended = timed(lm.sweep, model, axes, max_steps=transient + steps if is_flow else MAX_STEPS)
    (changed, aside), (left, left_aside) = changes(short, long), changes(mended, long)
    flagged = short.doubtful.values
    caught = f"{flagged[changed].mean():.0%}" if changed.any() else ""
    shares = [f"{cells.mean():.2%}" for cells in (flagged, aside, changed, left, left | left_aside)]
    return [name, *shares[:3], caught, *shares[3:], f"{seconds / long_seconds:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("planes", nargs="*", default=[*builtin_names(), "rulkov"], metavar="PLANE")
    parser.add_argument("--size", type=int, default=96)
    given = parser.parse_args()
    print(f"{hardware()}; {given.size} x {given.size} cells")
    heads = ["Plane", "Doubtful", "Strong chaos that ends later", "Other changes", "Of those, doubtful"]
    heads += ["Other changes after max_steps", "All changes after it", "Its time over the long run's"]
    print_table(heads, [measure(name, given.size) for name in given.planes])


if __name__ == "__main__":
    main()
