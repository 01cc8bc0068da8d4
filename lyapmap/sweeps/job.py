"""A checked description of one sweep: all that decides its numbers, and nothing about where it runs."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap._version import __version__
from lyapmap.errors import InputError, check_choice, held_slips
from lyapmap.formulas.text.numbers import Formula
from lyapmap.io.notebook import show_codes_by_name
from lyapmap.kernels.backend import Backend, Signals
from lyapmap.kernels.results import PASSAGE, DoubtReason
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Model, formulas_of, kind_of, method_of, model_from_dict
from lyapmap.models.values import check_start, checked_axes, known_name, warn_of_idle_axes, with_time_step, with_values
from lyapmap.progress import work_on_cells
from lyapmap.sweeps.inputs import Values, has_open_unit, values_with_unit
from lyapmap.sweeps.lengths import LENGTHS, in_steps
from lyapmap.sweeps.outputs import (
    INNER_OUTPUTS,
    MULTISTABILITY_OUTPUTS,
    OUTPUTS,
    RESERVED_NAMES,
    RESERVED_WITH_STARTS,
    Output,
    SpectrumClass,
    flag_attributes,
)
from lyapmap.sweeps.sampling import Sampling
from lyapmap.sweeps.settings import Settings
from lyapmap.systems.flow import TIME_STEP, USUAL_STEP

if TYPE_CHECKING:
    import xarray as xr

Region = tuple[slice, ...]
_OWN_STEPS_SINCE = 5  # the engine revision before which a flow with no step had the usual one
_TRIED_ON_AN_AXIS = 8


@dataclass(frozen=True, eq=False)
class Job:
    model: Model  # with the caller's parameters and start as its defaults
    axes: Mapping[str, NDArray[np.float64]]
    settings: Settings
    variables: tuple[str, ...]
    sampling: Sampling | None = None  # with it, each cell tries many starts and counts their attractors

    @classmethod
    def create(
        cls,
        model: ModelLike,
        axes: Mapping[str, ArrayLike] | None,
        settings: Settings,
        params: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Formula] | None = None,
        variables: Iterable[str] | None = None,
        sampling: Sampling | None = None,
    ) -> Job:
        """Check a caller's input. An axis takes the place of a fixed value of the same name."""
        model = with_values(load_model(model), params, initial)
        checked = checked_axes(model, axes, RESERVED_NAMES if sampling is None else RESERVED_WITH_STARTS)
        sampling = sampling and _checked_sampling(model, sampling, axes or ())
        check_start(model, [*checked, *(sampling.starts if sampling else ())])
        settings = settings.checked()
        if settings.follow:
            settings = replace(settings, along=_followed_axis(model, checked, settings.along))
        settings = replace(settings, maxima_of=_counted_variable(model, settings.maxima_of))
        if settings.maxima_above is not None and settings.maxima_of is None:
            counts = kind_of(model).terms.period_unit
            raise InputError(f"maxima_above is for flows without forcing. The period of {model.name} counts {counts}.")
        _check_clock(model, settings)
        if sampling:  # only a stored result names its variables, and an older one has fewer
            names = [name for name in variables or _available(model, MULTISTABILITY_OUTPUTS) if name not in checked]
        else:
            names = [*_checked_variables(model, variables, checked)]
        job = cls(model, checked, settings, tuple(names), sampling)
        warn_of_idle_axes(model, checked)
        return job

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Job:
        """The job that made `dataset`, over the part of the axes that it still has."""
        attrs = dataset.attrs
        try:
            model = model_from_dict(json.loads(attrs["model"]))
            recorded = json.loads(attrs["settings"])
            axes = {name: np.atleast_1d(dataset[name].values) for name in json.loads(attrs["axes"])}
            variables = recorded.pop("variables")
            sampling = Sampling(**json.loads(attrs["sampling"])) if "sampling" in attrs else None
            if not formulas_of(model).has_step:
                given = {name: value for name in LENGTHS if (value := recorded.pop(name)) is not None}
                recorded |= {"transient": attrs["transient"], "steps": attrs["steps"], "given": given or None}
                recorded["time_step"] = attrs["time_step"] if given.keys() - {"transient_time"} else None
            settings = Settings(**recorded)
        except (AttributeError, KeyError, TypeError, json.JSONDecodeError):
            raise InputError("this Dataset lacks the attributes that a lyapmap sweep writes.") from None
        with held_slips():
            return cls.create(model, axes, settings, variables=variables, sampling=sampling)

    def as_of(self, revision: int) -> Job:
        """The job that the same call made under another engine revision, whose default variables may be fewer."""
        job = self
        if revision < _OWN_STEPS_SINCE and not formulas_of(self.model).has_step:
            model, settings = with_time_step(self.model, USUAL_STEP), self.settings
            lengths: dict[str, Any] = in_steps(model, **(settings.given or {})) | {"time_step": None, "given": None}
            job = replace(self, model=model, settings=replace(settings, **lengths))
        if not self.sampling and self.variables != _checked_variables(self.model, None, self.axes):
            return job
        return replace(job, variables=tuple(name for name in self.variables if self.outputs[name].since <= revision))

    def values(self, region: Region, backend: Backend | None = None, signals: Signals | None = None) -> Values:
        """Of the region's cells, with one more dimension for any samples. A flow's time scale is found on `backend`."""
        parts = (axis[part] for axis, part in zip(self.axes.values(), region, strict=True))
        given, shared = dict(zip(self.axes, np.ix_(*parts), strict=True)), tuple[int, ...]()
        if self.sampling:
            given, shared = {name: axis[..., None] for name, axis in given.items()} | self.sampling.values(), (-1,)
        return values_with_unit(self.model, self.settings, given, shared, backend, signals)

    def with_one_unit(self) -> Job:
        """For orbits that are compared step by step: with a unit of time that suits them all."""
        if not has_open_unit(self.model, self.settings):
            return self
        some = [axis[:: math.ceil(len(axis) / _TRIED_ON_AN_AXIS)] for axis in self.axes.values()]
        given = dict(zip(self.axes, np.ix_(*some), strict=True))
        unit = values_with_unit(self.model, self.settings, given, tuple(range(len(some))))[TIME_STEP]
        return replace(self, settings=replace(self.settings, time_step=float(np.max(unit))))

    @cached_property
    def middle_step(self) -> float | None:
        """The time that a step counts; where each cell has its own, in the middle one."""
        step = self.values(tuple(slice(length // 2, length // 2 + 1) for length in self.shape)).get(TIME_STEP)
        return None if step is None else float(np.max(step))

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
    def outputs(self) -> Mapping[str, Output]:
        return MULTISTABILITY_OUTPUTS if self.sampling else OUTPUTS | INNER_OUTPUTS

    @property
    def steps_per_cell(self) -> int:
        """If none of its orbits stops early or runs on."""
        return self.orbits_per_cell * (self.settings.transient + self.settings.steps)

    @property
    def orbits_per_cell(self) -> int:
        return self.sampling.samples if self.sampling else 1

    def progress(self, bar: bool | None, done: int = 0) -> AbstractContextManager[Callable[[float], object]]:
        cells, steps = math.prod(self.shape), self.settings.transient + self.settings.steps
        orbits = (cells - done) * self.orbits_per_cell
        return work_on_cells(
            f"iterating {orbits:,} orbit{'s' * (orbits != 1)} of up to {steps:,} steps", cells, done, bar
        )

    @cached_property
    def orbits(self) -> Job:
        """The job of one orbit of each cell, with all that it takes to tell which attractor the orbit ended on."""
        wanted = [name for name in self.variables if name in OUTPUTS]
        timed = ["final_time"] if formulas_of(self.model).uses_clock else []
        return replace(
            self,
            variables=(
                *dict.fromkeys([*wanted, "doubtful", "doubt_reason", "lyapunov", "kaplan_yorke"]),
                "lap",
                "centre",
                "reach",
                "stretch",
                *timed,
            ),
            sampling=None,
        )

    @property
    def sizes(self) -> dict[str, int]:
        """Of the dimensions that follow the axes."""
        ranks = self.sampling.ranks if self.sampling else None
        sizes = {"exponent": self.model.dimension, "variable": self.model.dimension, "rank": ranks or 1}
        return sizes | {"observable": len(self.model.observe)}

    @cached_property
    def bytes_per_cell(self) -> int:
        return sum(array.nbytes for array in self.empty_arrays(()).values())

    def dimensions(self, variable: str) -> tuple[str, ...]:
        return (*self.axes, *self.outputs[variable].dimensions)

    def storage_type(self, variable: str) -> np.dtype[Any]:
        return self.outputs[variable].storage_type(self.settings.word)

    def empty_arrays(self, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
        """Room for the variables of cells in this shape."""
        outputs, sizes = self.outputs, self.sizes
        return {
            name: np.empty((*shape, *map(sizes.__getitem__, outputs[name].dimensions)), self.storage_type(name))
            for name in self.variables
        }

    def variable_attributes(self, variable: str) -> dict[str, Any]:
        codes = {"spectrum_class": SpectrumClass, "doubt_reason": DoubtReason}.get(variable)
        flags = flag_attributes(codes) if codes else {}
        condition = {"condition": self.model.first_passage} if self.outputs[variable].field is PASSAGE else {}
        return {"long_name": self.outputs[variable].long_name, **flags, **condition}

    def coordinates(self) -> dict[str, NDArray[Any]]:
        labels = {name: np.arange(1, size + 1) for name, size in self.sizes.items()}
        labels |= {"variable": np.array(self.model.variables), "observable": np.array([*self.model.observe])}
        used = {dimension for name in self.variables for dimension in self.outputs[name].dimensions}
        return {**self.axes, **{name: values for name, values in labels.items() if name in used}}

    def _keywords(self) -> dict[str, Any]:
        """The settings as `sweep` takes them. A flow with no step has its lengths as they were given."""
        keywords = {name: value for name, value in asdict(self.settings).items() if name not in ("time_step", "given")}
        if formulas_of(self.model).has_step:
            return keywords
        return keywords | dict.fromkeys(LENGTHS) | (self.settings.given or {})

    def attributes(self) -> dict[str, Any]:
        """Enough to run the sweep again. Tables are JSON text, which every file format can hold."""
        model = self.model
        tables = {
            "model": model.to_dict(),
            "params": {name: value for name, value in model.params.items() if name not in self.axes},
            "initial": {name: value for name, value in model.initial.items() if name not in self.axes},
            "axes": list(self.axes),
            "settings": {**self._keywords(), "variables": self.variables},
            **({"sampling": asdict(self.sampling)} if self.sampling else {}),
        }
        return {
            "lyapmap_version": __version__,
            "model_name": model.name,
            **({"result": "multistability"} if self.sampling else {}),
            "transient": self.settings.transient,
            "steps": self.settings.steps,
            **({"time_step": self.middle_step} if self.middle_step else {}),
            "precision": self.settings.precision,
            **{name: json.dumps(table, ensure_ascii=False) for name, table in tables.items()},
        }

    def to_dataset(self, arrays: Mapping[str, Any], backend: str) -> xr.Dataset:
        import xarray as xr

        show_codes_by_name()
        # Without fastpath, xarray may import dask.array just to rule it out, which takes most of a second.
        variables = {
            name: xr.Variable(self.dimensions(name), arrays[name], self.variable_attributes(name), fastpath=True)
            for name in self.variables
        }
        coordinates = {name: xr.Variable((name,), labels, fastpath=True) for name, labels in self.coordinates().items()}
        return xr.Dataset(variables, coordinates, {**self.attributes(), "backend": backend})


def _followed_axis(model: Model, axes: Mapping[str, object], along: str | None) -> str:
    swept = [name for name in axes if name in model.params]
    if not swept:
        raise InputError("follow needs a swept parameter to follow along.")
    along = swept[0] if along is None else known_name(model, along)
    check_choice("axis to follow", along, swept)
    return along


def _counted_variable(model: Model, name: str | None) -> str | None:
    if method_of(model).cycles.counts_maxima:
        return model.variables[0] if name is None else known_name(model, name, params=False, variables=True)
    if name is not None:
        counts = kind_of(model).terms.period_unit
        raise InputError(f"maxima_of is for flows without forcing. The period of {model.name} counts {counts}.")
    return None


def _check_clock(model: Model, settings: Settings) -> None:
    formulas = formulas_of(model)
    counts_on = settings.precision == "float32" and formulas.uses_clock and not formulas.forcing_period
    if counts_on and (settings.max_steps or settings.transient + settings.steps) > 2**24:
        clock = kind_of(model).terms.counted_clock
        raise InputError(f"float32 counts {clock} only up to {2**24:,}; use float64 or fewer steps.")


def _checked_sampling(model: Model, sampling: Sampling, axes: Iterable[str]) -> Sampling:
    check_repeats(model)
    sampling = sampling.checked(model)
    if both := [name for name in axes if name in sampling.starts]:
        raise InputError(f"{both[0]} is both an axis and among the starts; give it as one of them.")
    return sampling


def check_repeats(model: Model) -> None:
    formulas_of(model).check_has_no_noise("it has no fixed attractors for starts to reach")
    if not formulas_of(model).forcing_steps:
        raise InputError(
            f"{model.name} depends on the time and has no forcing period, so it has no fixed attractors; use sweep."
        )


def _available(model: Model, outputs: Mapping[str, Output]) -> list[str]:
    return [name for name, output in outputs.items() if not output.why_not_for(model)]


def _checked_variables(model: Model, variables: Iterable[str] | None, axes: Collection[str]) -> tuple[str, ...]:
    available = _available(model, OUTPUTS)
    if model.observe and "observable" in axes:
        raise InputError("the axis 'observable' collides with the dimension of that name; rename it in the model.")
    if variables is None:
        return tuple(name for name in available if OUTPUTS[name].by_default and name not in axes)
    wanted = list(variables) if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]
    if not wanted:
        raise InputError(f"variables is empty. Choose from {', '.join(available)}.")
    for name in wanted:
        check_choice("variable", name, OUTPUTS)
        if name in axes:
            raise InputError(f"the axis {name!r} collides with an output of the same name; rename it in the model.")
        if reason := OUTPUTS[name].why_not_for(model):
            raise InputError(f"{name} {reason}.")
    return tuple(name for name in available if name in wanted)
