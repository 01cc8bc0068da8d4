"""Flows: lyapmap, a hand-written parallel numba Runge-Kutta loop and pynamicalsys, with the same step, in one run.

python -m benchmarks.flows [--size 32] [--no-peer] [PLANE ...]
"""

import argparse
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import lyapmap as lm
from benchmarks.baseline import flow_in_space, food_chain, rossler
from benchmarks.planes import agreement, hardware, print_table, timed
from lyapmap.limits import available_threads
from lyapmap.models.flow import FLOW

TRANSIENT, STEPS = FLOW.lengths.sweep
# The hand-written rates with their Jacobian, and how far two runs' largest exponents may differ on chaos.
FLOWS = {"rossler": (rossler, 0.02), "hastings_powell": (food_chain, 0.005)}
SELDOM = 10  # steps between the Gram-Schmidt passes of the tuned loop
PEER_STRIDE = 16


def plane_of(model: lm.Flow, side: int) -> dict[str, np.ndarray]:
    return {name: np.linspace(*ends, side) for name, ends in model.plane.items()}


def start_of(model: lm.Flow) -> np.ndarray:
    return np.array([float(model.initial[name]) for name in model.variables])


def contenders(model: lm.Flow) -> dict[str, Callable[[int], np.ndarray]]:
    loop = flow_in_space(FLOWS[model.name][0])

    def by_hand(every: int, side: int) -> np.ndarray:
        return loop(*plane_of(model, side).values(), start_of(model), model.step, TRANSIENT, STEPS, every).max(-1)

    def ours(early_exit: bool, side: int) -> np.ndarray:
        return lm.sweep(model, plane_of(model, side), early_exit=early_exit, backend="cpu", progress=False).mle.values

    return {
        "numba": partial(by_hand, 1),
        "seldom": partial(by_hand, SELDOM),
        "all_steps": partial(ours, False),
        "default": partial(ours, True),
    }


def peer(model: lm.Flow, side: int) -> tuple[float, np.ndarray]:
    """The seconds a cell, on one core, and the largest exponents of a sample of the cells."""
    from pynamicalsys import ContinuousDynamicalSystem

    both = FLOWS[model.name][0]

    @numba.njit(error_model="numpy")
    def rates(time: float, state: Any, params: Any) -> Any:
        return np.array(both((state[0], state[1], state[2]), params[0], params[1])[0])

    @numba.njit(error_model="numpy")
    def jacobian(time: float, state: Any, params: Any) -> Any:
        return np.array(both((state[0], state[1], state[2]), params[0], params[1])[1])

    system = ContinuousDynamicalSystem(
        equations_of_motion=rates, jacobian=jacobian, system_dimension=3, number_of_parameters=2
    )
    system.integrator("rk4", time_step=model.step)

    def cell(*params: float) -> float:
        return system.lyapunov(start_of(model), (TRANSIENT + STEPS) * model.step, params, TRANSIENT * model.step).max()

    first, second = (axis[::PEER_STRIDE] for axis in plane_of(model, side).values())
    cell(first[0], second[0])
    seconds, mle = timed(lambda: np.array([[cell(p, q) for q in second] for p in first]))
    return seconds / mle.size, mle


def measure(name: str, size: int, repeats: int, with_peer: bool) -> list[object]:
    model: Any = lm.load_model(name)
    runs, noise = contenders(model), FLOWS[name][1]
    for run in runs.values():
        run(4)
    rounds = [{key: timed(run, size) for key, run in runs.items()} for _ in range(repeats)]
    seconds = {key: statistics.median(one[key][0] for one in rounds) / size**2 for key in runs}
    mle, against_peer = rounds[0]["default"][1], ""
    if with_peer:
        peer_seconds, sample = peer(model, size)
        agreement(mle[::PEER_STRIDE, ::PEER_STRIDE], sample, noise)
        against_peer = f"{peer_seconds / seconds['default']:,.0f}"
    ratios = [("numba", "all_steps"), ("numba", "default"), ("seldom", "all_steps"), ("seldom", "default")]
    return [
        name,
        *(f"{seconds[key] * 1e3:.2f}" for key in ("numba", "default")),
        *(f"{seconds[theirs] / seconds[own]:.1f}" for theirs, own in ratios),
        against_peer,
        f"{agreement(mle, rounds[0]['numba'][1], noise):.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("planes", nargs="*", default=list(FLOWS), metavar="PLANE", help=", ".join(FLOWS))
    parser.add_argument("--size", type=int, default=32, help="cells a side")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-peer", action="store_true", help="leave pynamicalsys out")
    given = parser.parse_args()
    numba.set_num_threads(available_threads())
    print(f"{hardware()}; {given.size} x {given.size} cells")
    heads = ["Plane", "numba, ms a cell", "lyapmap, ms a cell", "Ratio, no early exit", "Ratio"]
    heads += ["To the tuned loop, no early exit", "To the tuned loop", "To pynamicalsys", "Agrees"]
    print_table(heads, [measure(name, given.size, given.repeats, not given.no_peer) for name in given.planes])


if __name__ == "__main__":
    main()
