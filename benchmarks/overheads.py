"""Start-up, the explorer's first picture, and how near the inner loop is to the processor's peak.

python -m benchmarks.overheads
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter

import numpy as np

import lyapmap as lm
from benchmarks.planes import hardware, lyapmap_sweep, print_table, timed
from lyapmap.kernels.backend import Piece
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.arithmetic import fma
from lyapmap.kernels.language.fields import GIVEN, Field
from lyapmap.kernels.language.plan import ALL, Plan, Run
from lyapmap.kernels.language.program import Program, walk
from lyapmap.kernels.language.statements import PRECISIONS, Loop, Stage, Value
from lyapmap.kernels.life import lyapunov_program
from lyapmap.kernels.lyapunov.spectrum import measure, measuring
from lyapmap.models.model import method_of

REPEATS = 7
CELLS = 4096


_PLAIN_PANELS = """
import sys, matplotlib.pyplot as plt, numba, numpy as np, xarray
figure, axes = plt.subplots(2, 2, figsize=(11.6, 9.8))
for ax in axes.flat:
    ax.imshow(np.add.outer(np.arange(256), np.arange(256)) // 32, aspect="auto")
figure.savefig(sys.argv[1], dpi=200)
"""


def start_up() -> list[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        picture, sweep = f"{folder}/picture.png", ["-m", "lyapmap", "sweep", "fear", "b=13:25:256", "c=0.5:1:256"]
        commands = {
            "import numba, xarray and matplotlib, and save four plain panels": ["-c", _PLAIN_PANELS, picture],
            "`lyapmap sweep` of 256 x 256 fear cells, with `--plot`": [*sweep, "--plot", picture],
            "`lyapmap --help`": ["-m", "lyapmap", "--help"],
        }
        rounds = [
            [
                timed(subprocess.run, [sys.executable, *words], check=True, capture_output=True)[0]
                for words in commands.values()
            ]
            for _ in range(2 * REPEATS + 1)
        ]
    return compared(list(commands), np.median(rounds[1:], axis=0))


def compared(labels: list[str], seconds: np.ndarray) -> list[list[object]]:
    return [[label, f"{one:.2f}", f"{one / seconds[0]:.2f}"] for label, one in zip(labels, seconds, strict=True)]


def first_picture() -> list[list[object]]:
    import matplotlib

    matplotlib.use("agg")
    from lyapmap.explorer.api import starting_view
    from lyapmap.explorer.window import Explorer

    explorer = Explorer(starting_view("fear", None, None, None, (), {})[0], "fear", "cpu")

    def gesture(right: float) -> None:
        explorer._plane.set_xlim(13, right)
        shown = explorer.dataset
        while explorer.dataset is shown:  # with no event loop to put it off, the last poll also draws the window
            time.sleep(0.03)
            explorer._poll()

    rounds = []
    for repeat in range(REPEATS + 1):
        picture = timed(gesture, 25 + 1e-3 * (repeat + 1))[0]
        explorer._sweeps.start(None)
        time.sleep(0.3)
        rounds.append([timed(lyapmap_sweep, "fear", 128)[0], picture])
    return compared(
        ["128 x 128 fear sweep", "explorer: from a gesture to its first picture"], np.median(rounds[1:], axis=0)
    )


def rate(program: Program, run: Run, fields: dict[str, list], steps: int) -> float:
    """Cell steps a second on one core, at best."""
    inputs = {f"{name}_{k}": np.atleast_1d(row) for name, rows in fields.items() for k, row in enumerate(rows)}
    plan = Plan(program, (run,))
    with CpuBackend().table(program, CELLS) as table:
        table.load([Piece((CELLS,), dict.fromkeys(program.rows, np.ones(1)) | inputs)])
        seconds = [timed(table.execute, plan)[0] for _ in range(4 * REPEATS)]
    return CELLS * steps / min(seconds)


def peak_rate() -> float:
    """Fused multiply-adds a second, from twelve independent chains of them in registers."""
    stage = Stage("peak", "Nothing but fused multiply-adds.", PRECISIONS["float64"], hot=True)
    chains = Field("x", "three chains", (3,), GIVEN)
    with stage.repeat("steps", state=stage.load(chains)) as run:
        for _ in range(8):
            run.state = [fma(value, 0.5, 1) for value in run.state]
    stage.store(chains, run.state)
    return 24 * rate(Program([stage]), Run("peak", arguments={"steps": 1024}), {}, 1024)


def inner_loop(name: str, peak: float) -> list[object]:
    model = lm.load_model(name)
    method = method_of(model)
    program, dynamics = lyapunov_program(method), method.setup.dynamics
    burst = method.setup.stepper.burst_steps(dynamics, program.precision)
    counts: Counter[str] = Counter()
    outer, inner = (loop for loop in walk(program.stages["measure"].body) if isinstance(loop, Loop))
    for loop, weight in ((outer, 1 / burst), (inner, 1)):
        for value in loop.body:
            if isinstance(value, Value) and value.op not in ("cast", "neg", "lt"):  # these merge into a neighbour
                counts["multiplies" if value.op in ("mul", "fma") else "others"] += weight  # type: ignore[assignment]
    (run,) = measuring(measure, ALL, 0, 512, burst)
    fields = {
        "state": list(model.initial.values()),
        "constant": dynamics.constant_values(model.params),
        "tangent_0": [1, 1],
    }
    steps = rate(program, run, fields, run.steps)
    multiplies = counts["multiplies"]
    return [
        name,
        f"{1e9 / steps:.1f}",
        f"{multiplies:.0f}",
        f"{counts['others']:.0f}",
        f"{multiplies * steps / peak:.0%}",
    ]


def main() -> None:
    print(hardware())
    print_table(["Start-up", "Seconds", "Ratio"], start_up())
    print_table(["Explorer", "Seconds", "Ratio"], first_picture())
    peak = peak_rate()
    print(f"\nOne core's peak is {2 * peak / 1e9:.1f} GFLOP/s in float64.")
    heads = ["Inner loop", "ns a step", "Multiplies and FMAs", "Other operations", "Share of the peak FMA rate"]
    print_table(heads, [inner_loop(name, peak) for name in ("fear", "ricker_harvest", "henon")])


if __name__ == "__main__":
    main()
