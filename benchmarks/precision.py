"""The classes that mixed precision and float32 change, beside those that a start moved by 1e-9 changes in float64.

python -m benchmarks.precision [MODEL ...] [--cells 16384]

The models are those of the check of classes. A cell counts if it is sure in both runs.
"""

import argparse
import logging
from typing import NamedTuple

import numpy as np
import xarray as xr

import lyapmap as lm
from benchmarks.classes.cases import Case, all_cases, random_axes
from benchmarks.classes.check import group
from benchmarks.classes.formulas import Formulas
from benchmarks.planes import hardware, print_table
from lyapmap.models.model import model_from_dict

ALLOWED_SHARE, CYCLE_TOLERANCE = 1e-3, 1e-8
_FEWER_FOR_A_FLOW = 16


class Comparison(NamedTuple):
    changed: dict[str, float]  # shares of the sure cells
    drafted: float  # the share of the cells whose results are those of float32
    cycle_error: float
    far_exponents: dict[str, float]  # shares of the sure chaos whose largest exponent moves by over four errors

    @property
    def holds(self) -> bool:
        return self.changed["mixed"] <= self.changed["moved"] + ALLOWED_SHARE and self.cycle_error <= CYCLE_TOLERANCE


def compare(
    case: Case, cells: int, seed: int = 0, others: tuple[str, ...] = ("mixed", "moved", "float32")
) -> Comparison:
    model, formulas = model_from_dict(case.spec), Formulas(case.spec)
    axes = random_axes(formulas.plane, cells, seed)
    moved = {name: values + 1e-9 * (name in model.variables) for name, values in axes.items()}
    start = {name: f"({value}) + 1e-9" for name, value in model.initial.items() if name not in axes}
    calls = {
        "float64": {"axes": axes},
        "moved": {"axes": moved, "initial": start},
        **{name: {"axes": axes, "precision": name} for name in ("mixed", "float32")},
    }
    runs = {name: lm.sweep(model, **calls[name], progress=False).assign_coords(axes) for name in ("float64", *others)}
    double, mixed = runs.pop("float64"), runs["mixed"]
    same_cycle = _sure(double, mixed) & (double.period == mixed.period).values & (double.mle_error == 0).values
    errors = abs(double.lyapunov - mixed.lyapunov).fillna(0).max("exponent").values
    return Comparison(
        {name: _share(double.spectrum_class != run.spectrum_class, _sure(double, run)) for name, run in runs.items()},
        float(((mixed.mle != double.mle) & mixed.mle.notnull()).mean()),
        float(errors[same_cycle].max(initial=0)),
        {name: _far_exponents(double, run) for name, run in runs.items()},
    )


def _sure(first: xr.Dataset, second: xr.Dataset) -> np.ndarray:
    return (~first.doubtful & ~second.doubtful).values


def _share(flags: xr.DataArray, among: np.ndarray) -> float:
    return float(flags.values[among].sum() / max(among.sum(), 1))


def _far_exponents(first: xr.Dataset, second: xr.Dataset) -> float:
    chaotic = _sure(first, second) & ((first.mle > 0.003) & (second.mle > 0.003)).values
    return _share(abs(first.mle - second.mle) > 4 * np.hypot(first.mle_error, second.mle_error) + 1e-5, chaotic)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=["maps", "flows"], metavar="MODEL")
    parser.add_argument("--cells", type=int, default=16384, help=f"a flow gets 1/{_FEWER_FOR_A_FLOW} of them")
    parser.add_argument("--seed", type=int, default=0)
    given, rows = parser.parse_args(), []
    logging.disable()
    for case in all_cases().values():
        if {case.name, group(case)} & set(given.models):
            found = compare(case, given.cells // (1 if group(case) == "maps" else _FEWER_FOR_A_FLOW), given.seed)
            shares = [*found.changed.values(), found.far_exponents["mixed"], found.far_exponents["moved"]]
            figures = [f"{found.drafted:.0%}", *(f"{share:.2%}" for share in shares)]
            rows.append([case.name, *figures, f"{found.cycle_error:.0e}", "yes" if found.holds else "NO"])
    print(hardware())
    heads = ["Model", "Cells from float32", "Changed by mixed", "by a moved start", "by float32"]
    print_table([*heads, "Far exponents, mixed", "moved", "Error on cycles", "Holds"], rows)


if __name__ == "__main__":
    main()
