"""How often a cell that lyapmap is sure of is wrong, by plain independent code and by equivalent models.

python -m benchmarks.classes [MODEL ...] [--cells N] [--precision mixed] [--judge plain] [--seed S] [--show]

A MODEL is a name, or one of the groups maps, flows and published. To add one, put a model file with a [plane] into
benchmarks/classes/models. The rules are at the top of plain.py and rulings.py.
"""

import argparse
import logging
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.classes.cases import all_cases
from benchmarks.classes.check import CELLS, JUDGES, Tally, check, group
from benchmarks.classes.rulings import ASIDE, DOUBTFUL, RIGHT, UNJUDGED, WRONG

HEADS = ["Model", "Judge", "Cells judged", "Not judged", "Right and sure", "Doubtful", "Set aside", "Wrong and sure"]


def row(tally: Tally) -> list[object]:
    judged = tally.counts.total() - tally.counts[UNJUDGED]
    shares = [f"{tally.counts[ruling] / max(judged, 1):.2%}" for ruling in (RIGHT, DOUBTFUL, ASIDE, WRONG)]
    return [judged, tally.counts[UNJUDGED], *shares, max(tally.reasons, key=tally.reasons.get, default="")]


def print_row(cells: list[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(CELLS), metavar="MODEL")
    parser.add_argument("--cells", type=int, help="for each model and judge")
    parser.add_argument("--precision", choices=["float64", "mixed", "float32"], default="float64")
    parser.add_argument("--judge", choices=list(JUDGES), help="by default both")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", action="store_true", help="print each cell that is wrong and sure")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 2), help="models checked at once")
    given = parser.parse_args()
    known = all_cases()
    if unknown := set(given.models) - {*known, *CELLS}:
        parser.error(f"no model {', '.join(sorted(unknown))}. There are {', '.join([*CELLS, *known])}.")
    cases = [case for case in known.values() if {case.name, group(case)} & set(given.models)]
    print_row([*HEADS, "Commonest doubt"])
    print_row(["---"] * (len(HEADS) + 1))
    judges, faults = [given.judge] if given.judge else list(JUDGES), []
    job = partial(check, judges=judges, cells=given.cells, seed=given.seed, precision=given.precision)
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn"), initializer=logging.disable) as pool:
        for case, tallies in zip(cases, pool.map(job, cases), strict=True):
            for name, tally in tallies.items():
                print_row([case.name, name, *row(tally)])
                faults += [f"{case.name} {fault}" for fault in tally.faults]
    if given.show:
        print("", *faults, sep="\n")


if __name__ == "__main__":
    main()
