"""The program that takes a cell from its start to its results."""

import functools

from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS
from lyapmap.kernels.stages import classification, iteration, measurement, rotation, search, start, tour
from lyapmap.kernels.stages.measurement import Wanted


@functools.lru_cache(maxsize=64)
def lyapunov_program(dynamics: Dynamics, precision_name: str, wanted: Wanted | None = None) -> Program:
    """By default it gives all that a sweep gives by default."""
    precision, wanted = PRECISIONS[precision_name], wanted or Wanted(dynamics.dimension, means=True)
    stages = [
        start.start_stage(dynamics, precision),
        start.follow_stage(dynamics, precision),
        iteration.advance_stage(dynamics, precision),
        measurement.prepare_stage(dynamics, precision, wanted),
        measurement.measure_stage(dynamics, precision, wanted),
        measurement.mark_stage(dynamics, precision),
        classification.trends_stage(dynamics, precision, wanted),
        classification.classify_stage(dynamics, precision, wanted),
        classification.escape_stage(dynamics, precision),
    ]
    careful = dynamics.beside_zero if dynamics.is_steep_at_zero else dynamics
    has_cycles = not dynamics.uses_step_number  # under forcing, a state that repeats is no cycle
    if has_cycles:
        stages += [
            search.scan_stage(dynamics, precision),
            search.prove_stage(careful, precision),
            search.shortlist_stage(precision),
            tour.tour_stage(careful, precision),
        ]
    if dynamics.populations:
        stages += [
            tour.origin_stage(dynamics, precision),
            classification.extinction_stage(dynamics, precision, has_cycles),
        ]
    if dynamics.is_steep_at_zero:
        stages += [measurement.rewind_stage(dynamics, precision), measurement.measure_stage(careful, precision, wanted)]
    if wanted.rotation:
        stages += [rotation.stillness_stage(precision), rotation.rotation_stage(dynamics, precision)]
    return Program(stages)
