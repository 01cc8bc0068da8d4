"""A cell program: stages that share one table of fields. Every back end prints and runs the same program."""

from collections.abc import Iterable

from lyapmap.kernels.language.liveness import accesses, prune, walk
from lyapmap.kernels.language.statements import SERIES_LENGTH, Precision, Stage


def _family(field: str) -> tuple[str, int]:
    """x_10 is member 10 of the family x."""
    name, _, number = field.rpartition("_")
    return (name, int(number)) if number.isdigit() else (field, -1)


class Program:
    """`rows` has the table's rows for each field, and for each family of numbered fields, which stand in order."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self.stages = {stage.name: prune(stage) for stage in stages}
        self.lengths = {name: sum(1 for _ in walk(stage.body)) for name, stage in self.stages.items()}
        self.precision: Precision = next(iter(self.stages.values())).precision
        series = {access.name: access.series for stage in self.stages.values() for access in accesses(stage)}
        self.rows: dict[str, range] = {}
        self.height = 0
        for name in sorted(series, key=_family):
            self.rows[name] = range(self.height, self.height + (SERIES_LENGTH if series[name] else 1))
            self.height = self.rows[name].stop
            family = _family(name)[0]
            self.rows[family] = range(self.rows.get(family, self.rows[name]).start, self.height)
        self.bytes_per_cell = self.height * self.precision.width // 8

    def compiled_with(self, name: str) -> tuple[str, ...]:
        """The stages that compile together with this one. A rare stage compiles alone, when a cell first needs it."""
        if self.stages[name].rare:
            return (name,)
        return tuple(other for other, stage in self.stages.items() if not stage.rare)
