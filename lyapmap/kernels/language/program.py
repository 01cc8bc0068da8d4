"""A cell program: stages that share one table of fields. Both back ends print and run the same program."""

from collections.abc import Iterable

from lyapmap.kernels.language.liveness import accesses, prune
from lyapmap.kernels.language.statements import SERIES_LENGTH, Precision, Stage


class Program:
    def __init__(self, stages: Iterable[Stage]) -> None:
        self.stages = {stage.name: prune(stage) for stage in stages}
        self.precision: Precision = next(iter(self.stages.values())).precision
        series = {access.name: access.series for stage in self.stages.values() for access in accesses(stage)}
        self.rows: dict[str, range] = {}
        self.height = 0
        for name in sorted(series):
            self.rows[name] = range(self.height, self.height + (SERIES_LENGTH if series[name] else 1))
            self.height = self.rows[name].stop
        self.bytes_per_cell = self.height * self.precision.width // 8
