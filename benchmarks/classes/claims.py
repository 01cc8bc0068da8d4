"""What lyapmap says of each cell. No other file of the check imports it."""

import warnings

import numpy as np

import lyapmap as lm
from benchmarks.classes.cases import Axes, Spec
from benchmarks.classes.outcome import Outcome

KINDS = {
    "circle": ("quasi-periodic", "circle"),
    "torus": ("quasi-periodic", "torus"),
    "chaotic": ("chaos", "one"),
    "hyperchaotic": ("hyperchaos", "several"),
    "unstable_cycle": ("repeller", None),
    "extinct": ("extinction", None),
    "diverged": ("escape", None),
    "unresolved": ("unknown", None),
    "node": ("cycle", "node"),
    "focus": ("cycle", "focus"),
    "neutral_cycle": ("cycle", "neutral"),
    "limit_cycle": ("cycle", None),
}


def flag_names(variable) -> dict[int, str]:
    return dict(zip(variable.attrs["flag_values"], variable.attrs["flag_meanings"].split(), strict=True))


def claims(spec: Spec, axes: Axes, precision: str, maxima_of: str | None = None) -> list[Outcome]:
    flow, populations = "flow" in spec, spec.get("populations", False)
    tables = {key: spec[key] for key in ("equations", "params", "initial", "definitions") if key in spec}
    options = {"maxima_of": maxima_of} if flow else {}
    with warnings.catch_warnings(action="ignore"):  # a warning of the whole sweep excuses no cell
        model = (lm.Flow if flow else lm.Map)(**tables, **spec.get("flow", {}), populations=populations)
        ds = lm.sweep(model, axes, precision=precision, backend="cpu", threads=1, progress=False, **options)
    columns = {name: ds[name].transpose(*axes, ...).values for name in ds.data_vars}
    classes = flag_names(ds.spectrum_class)
    reasons = flag_names(ds.doubt_reason) if "doubt_reason" in ds else None
    found = []
    for index in np.ndindex(ds.doubtful.shape):
        cell = {name: values[index] for name, values in columns.items()}
        kind, detail = KINDS[classes[cell["spectrum_class"]]]
        period = int(cell["period"]) if kind == "cycle" else None
        if kind == "cycle" and (detail and period == 0 and cell["kaplan_yorke"] == 0 if flow else period == 1):
            kind = "rest"
        said = Outcome(kind, cell["lyapunov"].astype(float), cell["lyapunov_error"].astype(float), period, detail)
        said.final = cell["final"].astype(float)
        said.step = cell.get("time_step", ds.attrs.get("time_step"))
        said.lost = tuple(map(bool, cell["extinct"])) if populations else None
        if cell["doubtful"]:
            said.doubt = reasons[cell["doubt_reason"]] if reasons else ""
        found.append(said)
    return found
