"""Record the states that orbits pass through."""

import functools

from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.plan import Plan, Run
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from lyapmap.kernels.stages.iteration import advance_stage, store_state
from lyapmap.kernels.stages.start import start_stage


@functools.lru_cache(maxsize=64)
def recording_program(dynamics: Dynamics, precision: str) -> Program:
    stage = Stage("record", "Iterate the map, and keep every state.", PRECISIONS[precision], hot=True)
    code = MapCode(stage, dynamics)
    with stage.repeat("steps", x=stage.load_all("x", dynamics.dimension), time=stage.load("time")) as run:
        stage.store_all("state", run.x, series=True)
        code.advance(run)
    store_state(stage, dynamics, run.x, run.time)
    return Program([start_stage(dynamics, stage.precision), advance_stage(dynamics, stage.precision), stage])


@functools.lru_cache(maxsize=256)
def single_run(program: Program, stage: str, arguments: object) -> Plan:
    return Plan(program, (Run(stage, arguments=arguments),))
