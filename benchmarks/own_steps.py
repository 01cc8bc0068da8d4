"""A flow's own steps against the best fixed step and against diffrax, at equal error in the exponents.

python -m benchmarks.own_steps [--size 24] [--no-peer] [PLANE ... | published]

Chaos has an error of its own that no step mends, so the error of a method is measured in two ways. "Sweep" is the
default sweep, with the largest error in the spectrum of each cycle. "Steps alone" runs every step, with the largest
error in the two leading exponents over a short time. Each error is a geometric mean over the cells, beside a run with
the tolerance 1e-12. A contender is run at several settings, and its time at lyapmap's error is interpolated.
"""

import argparse
import json
import logging
from collections.abc import Callable
from functools import partial

import numpy as np

import lyapmap as lm
from benchmarks.classes.cases import HERE
from benchmarks.planes import hardware, print_table, seconds_of

# The model, the short time, and a fixed step that is ample for it. A whole run has 4 + 20 short times.
PLANES = {
    "rossler": ("rossler", 100, 0.02),
    "food_chain": ("hastings_powell", 500, 0.2),
    "hindmarsh_rose": (HERE / "models" / "hindmarsh_rose.toml", 300, 0.02),
}
TRANSIENT, RUN, PARTS = 4, 20, 100  # the last: into which diffrax cuts a short time, with a QR after each
FIXED_SHARES, PEER_TOLERANCES = (2, 1, 1 / 2, 1 / 4, 1 / 8), (1e-6, 1e-7, 1e-8)


def mean_error(values: np.ndarray, exact: np.ndarray) -> float:
    return float(np.exp(np.nanmean(np.log(np.abs(values - exact).max(-1) + 1e-15))))


def at_equal_error(errors: list[float], seconds: np.ndarray, error: float) -> str:
    """The time of the others over that of the first, at the first's error."""
    order = np.argsort(errors[1:]) + 1
    ratio = np.exp(np.interp(np.log(error), np.log(errors)[order], np.log(seconds[order]))) / seconds[0]
    return f"{'over ' if error < min(errors[1:]) else 'under ' if error > max(errors[1:]) else ''}{ratio:.1f}"


class Plane:
    def __init__(self, name: str, size: int) -> None:
        source, self.short, self.step = PLANES[name]
        self.model = lm.load_model(source)
        self.axes = {key: np.linspace(*ends, size) for key, ends in self.model.plane.items()}
        self.own, self.exact = (self.flow(step=self.step, tolerance=tolerance) for tolerance in (1e-6, 1e-12))

    def flow(self, **table: float) -> lm.Flow:
        return lm.Flow.from_dict(self.model.to_dict() | {"flow": table})

    def sweep(self, flow: lm.Flow, **options: object):
        """With no doubt among the outputs, a fixed step is spared its second opinion."""
        return lm.sweep(flow, self.axes, variables=["lyapunov", "period"], backend="cpu", progress=False, **options)

    def cycles(self, flow: lm.Flow) -> np.ndarray:
        result = self.sweep(flow, transient_time=TRANSIENT * self.short, time=RUN * self.short)
        return result.lyapunov.where(result.period > 0).values

    def leading(self, flow: lm.Flow, length: int = 1) -> np.ndarray:
        return self.sweep(flow, transient=0, time=length * self.short, finite_time=True).lyapunov.values[..., :2]

    def by_diffrax(self) -> Callable[[float, int], np.ndarray]:
        """Tsit5 with its PID controller, on the state and two tangents, jitted over the plane."""
        import diffrax
        import jax
        import jax.numpy as jnp
        import sympy

        from lyapmap.kernels.language.arithmetic import generic_frame

        jax.config.update("jax_enable_x64", True)
        model, symbols = self.model, {name: sympy.Symbol(name) for name in [*self.model.variables, *self.model.params]}
        texts = [
            sympy.sympify(text.replace("^", "**"), symbols).subs(self.fixed(symbols))
            for text in model.equations.values()
        ]
        plain = sympy.lambdify([[symbols[x] for x in model.variables], [symbols[p] for p in self.axes]], texts, "jax")
        start = jnp.array([float(model.initial[x]) for x in model.variables]), jnp.array(generic_frame(3)[:2]).T

        def both(t, joined, params):
            rates, slope = jax.linearize(lambda x: jnp.stack(plain(x, params)), joined[0])
            return rates, jax.vmap(slope, 1, 1)(joined[1])

        def cell(params, tolerance, parts):
            def part(_, carried):
                joined, step, total = carried
                solved = diffrax.diffeqsolve(
                    diffrax.ODETerm(both), diffrax.Tsit5(), 0.0, self.short / PARTS, step, joined, params,
                    stepsize_controller=diffrax.PIDController(tolerance, tolerance / 100),
                    adjoint=diffrax.ForwardMode(), throw=False,
                )  # fmt: skip
                frame, upper = jnp.linalg.qr(solved.ys[1][0])
                step = self.short / PARTS / solved.stats["num_accepted_steps"]
                return (solved.ys[0][0], frame), step, total + jnp.log(jnp.abs(jnp.diag(upper)))

            return jax.lax.fori_loop(0, parts, part, (start, self.step, jnp.zeros(2)))[2] / (parts * self.short / PARTS)

        grid, run = (
            np.stack(np.meshgrid(*self.axes.values(), indexing="ij"), -1),
            jax.jit(jax.vmap(cell, (0, None, None))),
        )
        return lambda tolerance, length: np.asarray(run(grid.reshape(-1, 2), tolerance, length * PARTS)).reshape(
            grid.shape
        )

    def fixed(self, symbols: dict) -> dict:
        return {symbols[name]: value for name, value in self.model.params.items() if name not in self.axes}


def measure(name: str, size: int, repeats: int, with_peer: bool) -> list[object]:
    plane, row = Plane(name, size), [name]
    flows = [plane.own, *(plane.flow(step=plane.step * share) for share in FIXED_SHARES)]
    for exponents, run in ((plane.cycles, plane.cycles), (plane.leading, partial(plane.leading, length=RUN))):
        exact = exponents(plane.exact)
        errors = [mean_error(exponents(flow), exact) for flow in flows]
        row += [
            f"{errors[0]:.0e}",
            at_equal_error(errors, seconds_of([partial(run, one) for one in flows], repeats), errors[0]),
        ]
    if not with_peer:
        return [*row, ""]
    peer = plane.by_diffrax()
    # lyapmap sorts three exponents, of which the peer has the first two in the order of its vectors.
    errors = errors[:1] + [mean_error(-np.sort(-peer(tolerance, 1)), exact) for tolerance in PEER_TOLERANCES]
    runs = [partial(plane.leading, plane.own, 4), *(partial(peer, tolerance, 4) for tolerance in PEER_TOLERANCES)]
    return [*row, at_equal_error(errors, seconds_of(runs, 1), errors[0])]


def published() -> None:
    """Right means within 3.5 joint standard errors plus 1%."""
    verdicts: dict[str, list[str]] = {"right and sure": [], "doubtful": [], "wrong and sure": []}
    for name, flow in json.loads((HERE / "flows.json").read_text(encoding="utf-8"))["flows"].items():
        result, count = lm.lyapunov(lm.Flow(flow["equations"], flow["params"], flow["initial"])), len(flow["lyapunov"])
        room = 3.5 * np.hypot(result.lyapunov_error.values[:count], flow["error"]) + 0.01 * np.abs(flow["lyapunov"])
        is_right = (abs(result.lyapunov.values[:count] - flow["lyapunov"]) <= room).all()
        verdicts["doubtful" if result.doubtful else "right and sure" if is_right else "wrong and sure"].append(name)
    print_table(
        ["With no options", "Flows", ""],
        [[key, len(own), ", ".join(own) * (len(own) < 9)] for key, own in verdicts.items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("planes", nargs="*", default=[*PLANES, "published"], metavar="PLANE", help=", ".join(PLANES))
    parser.add_argument("--size", type=int, default=24, help="cells a side")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-peer", action="store_true", help="leave diffrax out")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{hardware()}; {given.size} x {given.size} cells")
    heads = [
        "Plane",
        "Sweep: error",
        "Fixed step's time over it",
        "Steps alone: error",
        "Fixed step's time over it",
        "diffrax's",
    ]
    if planes := [name for name in given.planes if name != "published"]:
        print_table(heads, [measure(name, given.size, given.repeats, not given.no_peer) for name in planes])
    if "published" in given.planes:
        published()


if __name__ == "__main__":
    main()
