"""The command `control`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.cli import options
from lyapmap.cli.assignments import Assignments, apply_assignments
from lyapmap.cli.outputs import MODEL_ENDING, Outputs, with_outputs, write_model
from lyapmap.cli.report import axis_values, echo_json, echo_table, multiplier_text, named_values, percent
from lyapmap.errors import InputError
from lyapmap.io.files import DATA_ENDINGS

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.models.model import Model

# By the number of axes; the last is for any more.
_CELLS_A_SIDE = (512, 401, 96)
_CAPTURE_CELLS_A_SIDE = (101, 32, 8)
_CAPTURE_SETTINGS = ("points", "transient", "steps", "backend")
_LINE_NAMES = {"plus_one": "multiplier +1", "minus_one": "multiplier -1", "unit_pair": "determinant 1"}


@click.command()
@click.argument("model")
@click.argument("scheme", type=click.Choice(["hybrid", "feedback", "exponential", "ogy"]))
@click.argument("values", nargs=-1, metavar="[NAME=VALUE | NAME=START:STOP[:COUNT]]...")
@click.option("--through", metavar="NAME", help="The parameter that OGY changes, or the variable that gets feedback.")
@click.option("--limit", metavar="SIZE", help="OGY acts only when it changes its parameter by no more than this.")
@click.option(
    "--poles", metavar="M1,M2", help="Set the gains that give these multipliers, as in 0,0 or 0.2+0.5i,0.2-0.5i."
)
@click.option("--switch-on", type=options.COUNT, metavar="STEP", help="In the model file, control begins at this step.")
@click.option("--prefix", default="", help="Goes before the names of the new parameters.")
@click.option("--capture", is_flag=True, help="Also find the share of the attractor that is captured, and draw that.")
@click.option("--points", type=options.COUNT, default=1000, show_default=True, help="Attractor points for --capture.")
@click.option("--transient", type=options.COUNT, default=1024, show_default=True, help="Steps to discard first.")
@click.option("--steps", type=options.COUNT, default=10240, show_default=True, help="Steps after the transient.")
@options.backend_option
@options.json_option
@with_outputs((MODEL_ENDING, *DATA_ENDINGS))
def control(model: str, scheme: str, values: tuple[str, ...], as_json: bool, outputs: Outputs, **chosen: Any) -> None:
    """Control a map's interior fixed point: find the gains that work, and write the controlled model.

    The new parameters are weight (hybrid), or gain_x, gain_y and so on. Ranges, over them or any other parameters, give
    the stable region. Every other command takes the .toml file that -o writes. A picture or a data file shows the
    region or, with --capture, the capture.

    \b
    Examples:
      lyapmap control leslie_gower hybrid weight=0.9 -o calm.toml
      lyapmap control fear hybrid weight=0:1 b=12.5:25 --plot weights.png
      lyapmap control fractional_leslie_gower feedback gain_x=0.57 gain_y=-0.38 --capture
      lyapmap control cannibalism ogy --through r r=0.24 --poles 0,0 --plot gains.png
    """
    models = [path for path in outputs.files if path.lower().endswith(MODEL_ENDING)]
    data_files = tuple(path for path in outputs.files if path not in models)
    outputs = dataclasses.replace(outputs, files=data_files, stdout_is_data=as_json)
    base, given = _build(model, scheme, values, chosen)
    controlled = given.model if chosen["poles"] is None else _with_poles(given, chosen["poles"])
    report, result = _at_one_point(base, controlled, scheme, chosen["through"]), None
    if given.ranges or ((outputs.pictures or outputs.files) and not chosen["capture"]):
        result = lm.control.region(controlled, _axes(given, _CELLS_A_SIDE))
        report |= {"region": _region_summary(result, as_json)} if given.ranges else {}
    if chosen["capture"]:
        settings = {key: chosen[key] for key in _CAPTURE_SETTINGS}
        result = lm.control.capture(controlled, _axes(given, _CAPTURE_CELLS_A_SIDE), **settings)
        report["capture"] = _capture_summary(result)
    if as_json:
        echo_json(report)
    else:
        echo_table(_rows(report))
    for path in models:
        write_model(controlled, path, outputs.overwrite)
    if result is not None:
        outputs.name_axes(axis_values(result))
        outputs.export(result)
        outputs.draw(result)


def _axes(given: Assignments, counts: Sequence[int]) -> dict[str, Any] | None:
    return given.axes(counts[min(len(given.ranges), len(counts)) - 1]) if given.ranges else None


def _with_poles(given: Assignments, poles: str) -> Model:
    from lyapmap.models.values import with_values

    gains = lm.control.place_poles(given.model, _read_poles(poles))
    if clash := given.fixed & set(gains):
        raise InputError(f"--poles sets the gains, so leave out {min(clash)}.")
    return with_values(given.model, gains)


def _build(source: str, scheme: str, words: Sequence[str], chosen: dict[str, Any]) -> tuple[Model, Assignments]:
    """The uncontrolled map, and the controlled one with the values and ranges given."""
    import numpy as np

    from lyapmap.control.steering import load_map
    from lyapmap.formulas.text.tokens import normalise
    from lyapmap.models.model import formulas_of
    from lyapmap.models.values import with_values
    from lyapmap.systems.equilibrium import interior_fixed_point

    base, through = load_map(source), chosen["through"]
    if scheme == "ogy" and through is None:
        raise InputError(
            f"ogy needs the parameter that it acts through: --through and one of {', '.join(base.params)}."
        )
    if through is not None and scheme not in ("ogy", "feedback"):
        raise InputError(f"--through goes with ogy or feedback; {scheme} control acts on every variable.")
    if chosen["limit"] is not None and scheme != "ogy":
        raise InputError("--limit goes with ogy.")
    own = apply_assignments(base, [word for word in words if normalise(word.partition("=")[0]) in base.params])
    base = own.model
    if own.ranges and np.isnan(interior_fixed_point(formulas_of(base), {})).any():
        base = with_values(base, {name: span.start / 2 + span.stop / 2 for name, span in own.ranges.items()})
    extras = {"switch_on": chosen["switch_on"], "prefix": chosen["prefix"]}
    extras |= {"limit": chosen["limit"]} if scheme == "ogy" else {}
    return base, apply_assignments(getattr(lm.control, scheme)(base, *([through] if through else []), **extras), words)


def _read_poles(text: str) -> list[complex]:
    try:
        return [complex(part.strip().replace("i", "j")) for part in text.split(",")]
    except ValueError:
        raise InputError(f"cannot read --poles {text}: write numbers such as 0,0 or 0.2+0.5i,0.2-0.5i.") from None


def _at_one_point(base: Model, controlled: Model, scheme: str, through: str | None) -> dict[str, Any]:
    from lyapmap.analysis.equilibria.multipliers import ON_CIRCLE, sorted_multipliers
    from lyapmap.control.gains import control_parameters, switched_on

    models = base, switched_on(controlled, None)
    before, after = (lm.control.controllability(one, base.variables[0]) for one in models)
    multipliers = sorted_multipliers(after.jacobian)
    report = {
        "model": controlled.name,
        "params": dict(base.params),
        "target": before.state,
        "uncontrolled_multipliers": sorted_multipliers(before.jacobian),
        "control": {name: controlled.params[name] for name in control_parameters(controlled)},
        "multipliers": multipliers,
        "spectral_radius": abs(multipliers[0]),
        "stable": abs(multipliers[0]) < 1 - ON_CIRCLE,
    }
    if scheme == "hybrid":
        return report | {"hybrid_bound": lm.control.hybrid_bound(base)}
    if scheme != "exponential":
        steering = lm.control.controllability(base, through) if through else before
        report["controllability"] = {"rank": steering.rank, "determinant": steering.determinant}
    return report | ({"marginal_lines": lm.control.marginal_lines(controlled)} if base.dimension == 2 else {})


def _region_summary(region: xr.Dataset, with_cells: bool) -> dict[str, Any]:
    stable = region["stable"]
    reached = {axis: region[axis].values[stable.any(set(stable.dims) - {axis})] for axis in stable.dims}
    extent = {axis: (values.min(), values.max()) for axis, values in reached.items() if values.size}
    missing = int(region["state"].isnull().any("variable").sum())
    summary = {
        "cells": stable.size,
        "stable_cells": int(stable.sum()),
        "cells_without_target": missing,
        "extent": extent,
    }
    cells = {"axes": {axis: region[axis].values for axis in stable.dims}, "stable": stable.values}
    return summary | (cells if with_cells else {})


def _capture_summary(capture: xr.Dataset) -> dict[str, Any]:
    outcome, share = capture["outcome"], capture["share"]
    kinds = zip(outcome.attrs["flag_meanings"].split(), outcome.attrs["flag_values"], strict=True)
    return {
        "orbits": {name: int((outcome == code).sum()) for name, code in kinds},
        "axes": {axis: capture[axis].values for axis in share.dims},
        "share": share.values,
    }


def _rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "at", named_values(report["params"], 10)
    yield "target", named_values(report["target"], 12)
    yield "uncontrolled", multiplier_text(report["uncontrolled_multipliers"])
    if "hybrid_bound" in report:
        bound = report["hybrid_bound"]
        yield "stable weights", f"0 to {bound:.12g}" if bound else "none: a multiplier has a real part of 1 or more"
    if "controllability" in report:
        rank, determinant = report["controllability"].values()
        yield "controllability", f"rank {rank} of {len(report['target'])}, determinant {determinant:.6g}"
    for line in report.get("marginal_lines", ()):
        factors = zip((*line.linear, line.product), (*line.gains, "*".join(line.gains)), strict=True)
        terms = "".join(f" {'-' if c < 0 else '+'} {abs(c):.8g}*{name}" for c, name in factors if c)
        yield _LINE_NAMES[line.kind], f"stable side: {line.constant:.8g}{terms} > 0"
    yield "control", named_values(report["control"], 10)
    verdict = f"radius {report['spectral_radius']:.6g}: {'stable' if report['stable'] else 'not stable'}"
    yield "controlled", f"{multiplier_text(report['multipliers'])} ({verdict})"
    if region := report.get("region"):
        extent = "".join(f"; {axis} {low:.6g} to {high:.6g}" for axis, (low, high) in region["extent"].items())
        yield (
            "stable region",
            f"{percent(region['stable_cells'], region['cells'])} of {region['cells']:,} cells{extent}",
        )
        if region["cells_without_target"]:
            yield "no target", f"{percent(region['cells_without_target'], region['cells'])} of the cells"
    orbits = report.get("capture", {}).get("orbits", {})
    for name, count in orbits.items():
        if count or name == "captured":
            yield name, f"{count:,} of {sum(orbits.values()):,} orbits ({percent(count, sum(orbits.values()))})"
