"""A checked description of one sweep: all that decides its numbers, and nothing about where it runs."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap._version import __version__
from lyapmap.errors import InputError, check_choice, check_count, held_slips
from lyapmap.formulas.numbers import Formula, as_number
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import Map, formulas_of
from lyapmap.maps.values import check_start, checked_axes, known_name, warn_of_idle_axes, with_values
from lyapmap.sweeps.outputs import OUTPUTS, RESERVED_NAMES, SpectrumClass, flag_attributes

if TYPE_CHECKING:
    import xarray as xr

MAX_STEPS = 10**12
Region = tuple[slice, ...]


@dataclass(frozen=True)
class Settings:
    transient: int = 1024
    steps: int = 10240
    precision: str = "float64"
    early_exit: bool = True
    zero_tolerance: float | None = None
    follow: str | None = None  # "up" or "down"
    along: str | None = None  # the axis that is followed
    max_steps: int | None = None  # in all, for cells that are in doubt
    finite_time: bool = False

    def checked(self) -> Settings:
        precision = getattr(self.precision, "__name__", str(self.precision))
        check_choice("precision", precision, ("float64", "float32"))
        tolerance = self.zero_tolerance
        if tolerance is not None and (tolerance := as_number(tolerance, "zero_tolerance", InputError)) < 0:
            raise InputError(f"zero_tolerance must not be negative, but it is {tolerance}.")
        if self.follow is not None:
            check_choice("direction to follow", self.follow, ("up", "down"))
        elif self.along is not None:
            raise InputError("along names the axis to follow, so it needs follow to be 'up' or 'down'.")
        checked = replace(
            self,
            transient=check_count("transient", self.transient, 0, MAX_STEPS),
            steps=check_count("steps", self.steps, 1, MAX_STEPS),
            precision=precision,
            early_exit=checked_flag("early_exit", self.early_exit),
            zero_tolerance=tolerance,
            finite_time=checked_flag("finite_time", self.finite_time),
        )
        return checked if self.max_steps is None else checked._with_checked_max_steps()

    def _with_checked_max_steps(self) -> Settings:
        if self.finite_time:
            raise InputError("finite_time is the mean over a fixed number of steps, so it cannot go with max_steps.")
        max_steps, first = check_count("max_steps", self.max_steps, 1, MAX_STEPS), self.transient + self.steps
        if max_steps < 2 * first:
            raise InputError(
                f"max_steps counts all steps, and doubtful cells are measured afresh, so it must be at least twice the "
                f"transient and the steps together: {2 * first:,}, not {max_steps:,}."
            )
        return replace(self, max_steps=max_steps)


def checked_flag(what: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


@dataclass(frozen=True, eq=False)
class Job:
    model: Map  # with the caller's parameters and start as its defaults
    axes: Mapping[str, NDArray[np.float64]]
    settings: Settings
    variables: tuple[str, ...]

    @classmethod
    def create(
        cls,
        model: ModelLike,
        axes: Mapping[str, ArrayLike] | None,
        settings: Settings,
        params: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Formula] | None = None,
        variables: Iterable[str] | None = None,
    ) -> Job:
        """Check a caller's input. An axis takes the place of a fixed value of the same name."""
        model = with_values(load_model(model), params, initial)
        checked = checked_axes(model, axes, RESERVED_NAMES)
        check_start(model, checked)
        settings, formulas = settings.checked(), formulas_of(model)
        if settings.follow:
            settings = replace(settings, along=_followed_axis(model, checked, settings.along))
        counts_in_float32 = (
            settings.precision == "float32" and formulas.uses_step_number and not formulas.forcing_period
        )
        if counts_in_float32 and (settings.max_steps or settings.transient + settings.steps) > 2**24:
            raise InputError(f"float32 counts the step number n only up to {2**24:,}; use float64 or fewer steps.")
        job = cls(model, checked, settings, _checked_variables(model, variables, checked))
        warn_of_idle_axes(model, checked)
        return job

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Job:
        """The job that made `dataset`, over the part of the axes that it still has."""
        attrs = dataset.attrs
        try:
            model = Map.from_dict(json.loads(attrs["model"]))
            recorded = json.loads(attrs["settings"])
            axes = {name: np.atleast_1d(dataset[name].values) for name in json.loads(attrs["axes"])}
            variables = recorded.pop("variables")
            settings = Settings(**recorded)
        except (AttributeError, KeyError, TypeError, json.JSONDecodeError):
            raise InputError("this Dataset lacks the attributes that a lyapmap sweep writes.") from None
        with held_slips():
            return cls.create(model, axes, settings, variables=variables)

    def as_of(self, revision: int) -> Job:
        """The job that the same call made under another engine revision, whose default variables may be fewer."""
        if self.variables != _checked_variables(self.model, None, self.axes):
            return self
        return replace(self, variables=tuple(name for name in self.variables if OUTPUTS[name].since <= revision))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def whole(self) -> Region:
        return tuple(slice(0, length) for length in self.shape)

    @property
    def followed_axis(self) -> int | None:
        """The position of the axis that no region may cut, because each cell on it starts from the one before."""
        return None if self.settings.along is None else list(self.axes).index(self.settings.along)

    def region_shape(self, region: Region) -> tuple[int, ...]:
        return tuple(len(range(length)[part]) for length, part in zip(self.shape, region, strict=True))

    @property
    def bytes_per_cell(self) -> int:
        outputs = [OUTPUTS[name] for name in self.variables]
        return sum(
            output.storage_type(self.settings.precision).itemsize
            * (self.model.dimension if output.extra_dimension else 1)
            for output in outputs
        )

    def dimensions(self, variable: str) -> tuple[str, ...]:
        extra = OUTPUTS[variable].extra_dimension
        return (*self.axes, extra) if extra else tuple(self.axes)

    def empty_arrays(self, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
        """Room for the variables of cells in this shape."""
        extra = {name: (self.model.dimension,) if OUTPUTS[name].extra_dimension else () for name in self.variables}
        return {
            name: np.empty(shape + extra[name], OUTPUTS[name].storage_type(self.settings.precision)) for name in extra
        }

    def variable_attributes(self, variable: str) -> dict[str, Any]:
        flags = flag_attributes(SpectrumClass) if variable == "spectrum_class" else {}
        return {"long_name": OUTPUTS[variable].long_name, **flags}

    def coordinates(self) -> dict[str, NDArray[Any]]:
        labels = {"exponent": np.arange(1, self.model.dimension + 1), "variable": np.array(self.model.variables)}
        used = {OUTPUTS[name].extra_dimension for name in self.variables}
        return {**self.axes, **{name: values for name, values in labels.items() if name in used}}

    def attributes(self) -> dict[str, Any]:
        """Enough to run the sweep again. Tables are JSON text, which every file format can hold."""
        model = self.model
        tables = {
            "model": model.to_dict(),
            "params": {name: value for name, value in model.params.items() if name not in self.axes},
            "initial": {name: value for name, value in model.initial.items() if name not in self.axes},
            "axes": list(self.axes),
            "settings": {**asdict(self.settings), "variables": self.variables},
        }
        return {
            "lyapmap_version": __version__,
            "model_name": model.name,
            "transient": self.settings.transient,
            "steps": self.settings.steps,
            "precision": self.settings.precision,
            **{name: json.dumps(table, ensure_ascii=False) for name, table in tables.items()},
        }

    def to_dataset(self, arrays: Mapping[str, Any], backend: str) -> xr.Dataset:
        import xarray as xr

        # Without fastpath, xarray may import dask.array just to rule it out, which takes most of a second.
        variables = {
            name: xr.Variable(self.dimensions(name), arrays[name], self.variable_attributes(name), fastpath=True)
            for name in self.variables
        }
        coordinates = {name: xr.Variable((name,), labels, fastpath=True) for name, labels in self.coordinates().items()}
        return xr.Dataset(variables, coordinates, {**self.attributes(), "backend": backend})


def _followed_axis(model: Map, axes: Mapping[str, object], along: str | None) -> str:
    swept = [name for name in axes if name in model.params]
    if not swept:
        raise InputError("follow needs a swept parameter to follow along.")
    along = swept[0] if along is None else known_name(model, along)
    check_choice("axis to follow", along, swept)
    return along


def _checked_variables(model: Map, variables: Iterable[str] | None, axes: Collection[str]) -> tuple[str, ...]:
    available = [name for name, output in OUTPUTS.items() if model.populations or not output.populations_only]
    if variables is None:
        return tuple(name for name in available if OUTPUTS[name].by_default and name not in axes)
    wanted = list(variables) if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]
    if not wanted:
        raise InputError(f"variables is empty. Choose from {', '.join(available)}.")
    for name in wanted:
        check_choice("variable", name, OUTPUTS)
        if name in axes:
            raise InputError(f"the axis {name!r} collides with an output of the same name; rename it in the model.")
        if name not in available:
            raise InputError(f"{name} needs a population model; set populations = true in {model.name}.")
    return tuple(name for name in available if name in wanted)
