"""What the explorer looks at, and the command that renders it."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from lyapmap.disk import command_line
from lyapmap.formulas.noise import SEED, SEEDS
from lyapmap.io.files import whole_file
from lyapmap.models.loading import builtin_names, load_model
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.models.values import with_values
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.lengths import in_steps
from lyapmap.sweeps.settings import Settings

_USUAL = {"MLE": "mle", "class": "spectrum_class", "Kaplan-Yorke": "kaplan_yorke", "period": "period"}
MOST_OBSERVABLES = 4


def choices_of(model: Model) -> dict[str, tuple[str, dict[str, str]]]:
    """What the plane can show, by its label: a variable, and the part of it."""
    choices: dict[str, tuple[str, dict[str, str]]] = {label: (name, {}) for label, name in _USUAL.items()}
    for name in [*model.observe][:MOST_OBSERVABLES]:
        choices[f"mean {name}"] = "observed_mean", {"observable": name}
    return choices | ({"first passage": ("first_passage", {})} if model.first_passage else {})


@dataclass(frozen=True)
class View:
    model: Model  # with the fixed values as its defaults
    ranges: Mapping[str, tuple[float, float]]  # horizontal, then vertical
    log_axes: frozenset[str]
    settings: Settings

    def job(self, cells: int) -> Job:
        """Cell centres, so that the picture fills the view exactly at every resolution."""
        axes = {
            name: (np.geomspace if name in self.log_axes else np.linspace)(*ends, 2 * cells + 1)[1::2]
            for name, ends in self.ranges.items()
        }
        if SEED in axes and formulas_of(self.model).is_noisy:
            axes[SEED] = np.unique(axes[SEED].round().clip(0, SEEDS - 1))
        return Job.create(self.model, axes, self.settings)

    def with_param(self, name: str, value: float) -> Self:
        return replace(self, model=with_values(self.model, {name: value}))

    def command(self, source: str, backend: str) -> str:
        """`source` is the built-in name or the file of the model."""
        base, model = load_model(source), self.model
        words = ["lyapmap", "sweep", source]
        cells = kind_of(model).lengths.rendered_side
        for name, (low, high) in self.ranges.items():
            # Enough digits to place an edge within a small part of one cell, however deep the zoom.
            digits = min(17, 6 + int(np.log10(max(abs(low), abs(high)) / (high - low))))
            log = ":log" if name in self.log_axes else ""
            words.append(f"{name}={low:.{digits}g}:{high:.{digits}g}:{cells}{log}")
        defaults = {**base.params, **base.initial}
        fixed = {name: value for name, value in {**model.params, **model.initial}.items() if name not in self.ranges}
        words += [f"{name}={value}" for name, value in fixed.items() if value != defaults.get(name)]
        own, before = (one.to_dict().get("flow", {}) for one in (model, base))
        for key, flag in (("step", "--time-step"), ("tolerance", "--tolerance")):
            words += [flag, str(own[key])] if own.get(key) != before.get(key) else []
        for name, formula in model.observe.items():
            words += ["--observe", f"{name}={formula}"] * (formula != base.observe.get(name))
        words += [f"--first-passage={model.first_passage}"] * (model.first_passage != base.first_passage)
        usual, settings = (
            Settings(**in_steps(model), maxima_of=self.settings.maxima_of and model.variables[0]),
            self.settings,
        )
        for name, value in (settings.given or {}).items():  # they decide the unit of time too
            words += [f"--{name.replace('_', '-')}", str(value).removesuffix(".0")]
            settings = replace(settings, transient=usual.transient, steps=usual.steps, time_step=None, given=None)
        for name, value in vars(settings).items():
            if value != getattr(usual, name):
                flag = name.replace("_", "-")
                words += [f"--{'' if value else 'no-'}{flag}"] if isinstance(value, bool) else [f"--{flag}", str(value)]
        words += ["--backend", backend] if backend != "auto" else []
        store = _unused_path(model.name, ".zarr")
        words += ["-o", str(store), "--plot", str(_unused_path(store.stem, ".png"))]
        return command_line(words)


def _unused_path(name: str, suffix: str) -> Path:
    stem = re.sub(r"\W+", "_", name)[:60] or "map"
    paths = (Path(f"{stem}{f'_{number}' if number > 1 else ''}{suffix}") for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


def source_of(model: Model) -> str:
    """How a command can name `model`. One that is not built in is written to a new file."""

    def structure(one: Model) -> object:
        data = one.to_dict()
        data |= {"flow": data["flow"] | {"step": None, "tolerance": None}} if "flow" in data else {}
        return {**data, "params": list(data["params"]), "initial": None, "observe": None, "first_passage": None}

    if (
        model.name in builtin_names()
        and formulas_of(model).has_step
        and structure(load_model(model.name)) == structure(model)
    ):
        return model.name
    path = _unused_path(model.name, ".toml")
    with whole_file(path, overwrite=False) as partial:
        partial.write_text(model.to_toml(), encoding="utf-8")
    return str(path)
