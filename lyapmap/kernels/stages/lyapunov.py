"""The program that takes a cell from its start to its results."""

import functools
from dataclasses import replace

from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS
from lyapmap.kernels.stages import (
    audit,
    batches,
    circuits,
    classification,
    iteration,
    measurement,
    recurrence,
    results,
    rotation,
    search,
    start,
    tour,
    trends,
)
from lyapmap.kernels.stages.measurement import Wanted


@functools.lru_cache(maxsize=64)
def lyapunov_program(dynamics: Dynamics, precision_name: str, wanted: Wanted | None = None) -> Program:
    """By default it gives all that a sweep gives by default."""
    precision, wanted = PRECISIONS[precision_name], wanted or Wanted(dynamics.dimension, means=True)
    careful = replace(wanted, exponents=dynamics.dimension, careful=True)
    plain = [start.start_stage, start.follow_stage, iteration.advance_stage, batches.mark_stage]
    plain += [
        trends.watch_stage,
        trends.back_stage,
        recurrence.anchor_stage,
        recurrence.recur_stage,
        results.escape_stage,
    ]
    if dynamics.has_cycles:
        plain += [search.scan_stage, search.prove_stage, tour.tour_stage, tour.multipliers_stage]
    if dynamics.populations:
        plain += [tour.origin_stage, results.extinction_stage]
    if dynamics.is_autonomous_flow:
        plain += [circuits.scan_circuit_stage, circuits.prove_circuit_stage]
    if dynamics.is_flow:
        plain += [audit.audit_stage, audit.blame_stage]
    if wanted.rotation:
        plain += [rotation.rotation_stage, rotation.stillness_stage]
    stages = [build(dynamics, precision) for build in plain]
    for build in (measurement.prepare_stage, measurement.measure_stage, classification.classify_stage):
        stages += [build(dynamics, precision, wanted), build(dynamics, precision, careful)]
    stages += [
        build(dynamics, precision, wanted)
        for build in (trends.trends_stage, search.shortlist_stage, classification.plain_mean_stage)
    ]
    return Program(stages)
