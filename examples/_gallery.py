"""What the example scripts share: where pictures go, and how fine they are.

Each script takes a folder, and a scale for the number of cells along an axis: python examples/din_2024.py out 0.25
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "out/gallery")
SCALE = float(sys.argv[2]) if len(sys.argv) > 2 else 1.0


def span(low, high, count=400):
    """Cell centres, which avoid degenerate ends such as a weight of zero."""
    return np.linspace(low, high, 2 * max(8, round(count * SCALE)) + 1)[1::2]


def save(picture, name):
    FOLDER.mkdir(parents=True, exist_ok=True)
    picture.figure.savefig(FOLDER / f"{name}.png", dpi=max(20, 150 * min(1, SCALE)))
    plt.close(picture.figure)


def table(title, heads, rows):
    print(f"\n{title}")
    for row in [heads, *rows]:
        print("".join(f"{cell:>20.10g}" if isinstance(cell, float) else f"{cell:>20}" for cell in row))


def critical_values(rows):
    """Each row is a published value and the bifurcations that were found around it."""
    found = [(min(points, key=lambda point: abs(point.value - value)), value) for value, points in rows]
    table(
        "Critical values",
        ["kind", "parameter", "published", "recomputed", "coefficient", "type"],
        [
            [p.kind, p.parameter, value, p.value, p.coefficient, "supercritical" if p.supercritical else "subcritical"]
            for p, value in found
        ],
    )
