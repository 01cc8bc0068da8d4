"""Record the states that orbits pass through."""

import functools
from dataclasses import dataclass
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import fma, select
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.plan import Plan, Run
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Precision, Stage, Value
from lyapmap.kernels.stages.iteration import advance_stage, chosen, store_state
from lyapmap.kernels.stages.search import LONGEST_LAP
from lyapmap.kernels.stages.start import start_stage


@dataclass(frozen=True)
class Events:
    steps: int  # how many of them
    variable: int


def _events_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "events", "Keep a variable's maxima or, under periodic forcing, its value in each period.", precision, hot=True
    )
    code, first = MapCode(stage, dynamics), {"x": stage.load_all("x", dynamics.dimension), "time": stage.load("time")}
    strobes = code.season > 0 if dynamics.forcing_period else stage.value(False, "mask")

    def rate(run: SimpleNamespace) -> Value:
        return chosen(stage, code.formulas(run.x, code.clock(run.time)))

    with stage.repeat("steps", **first, longest=LONGEST_LAP) as orbit:
        begin = {"x": orbit.x, "time": orbit.time, "rate": rate(orbit), "value": chosen(stage, orbit.x)}
        with stage.repeat_while(lambda s: ~s.found & (s.steps < orbit.longest), **begin, steps=0, found=False) as run:
            before, rising = chosen(stage, run.x), run.rate
            code.advance(run)
            run.rate = rate(run)
            turns = ~strobes & (rising > 0) & ~(run.rate > 0)
            # Within one step the rate falls along a straight line, and so the variable follows a parabola.
            top = fma(rising * rising / (rising - run.rate), code.size * 0.5, before)
            run.value, run.found = select(turns, top, chosen(stage, run.x)), turns | (strobes & run.time.equals(0))
            run.steps += 1
        stage.store("state_0", run.value, series=True)
        # A variable that has stopped turning gives the value that it has come to, with no more steps.
        orbit.x, orbit.time, orbit.longest = run.x, run.time, select(run.found, orbit.longest, 0)
    store_state(stage, dynamics, orbit.x, orbit.time)
    return stage


@functools.lru_cache(maxsize=64)
def recording_program(dynamics: Dynamics, precision: str) -> Program:
    stage = Stage("record", "Iterate the map, and keep every state.", PRECISIONS[precision], hot=True)
    code = MapCode(stage, dynamics)
    with stage.repeat("steps", x=stage.load_all("x", dynamics.dimension), time=stage.load("time")) as run:
        stage.store_all("state", run.x, series=True)
        code.advance(run)
    store_state(stage, dynamics, run.x, run.time)
    events = [_events_stage(dynamics, stage.precision)] if dynamics.is_flow else []
    return Program([start_stage(dynamics, stage.precision), advance_stage(dynamics, stage.precision), stage, *events])


@functools.lru_cache(maxsize=256)
def single_run(program: Program, stage: str, arguments: object) -> Plan:
    return Plan(program, (Run(stage, arguments=arguments),))
