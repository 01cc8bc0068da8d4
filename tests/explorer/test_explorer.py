"""The explorer's logic, driven by synthetic events."""

import os
import shlex
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.backend_bases import CloseEvent, KeyEvent, MouseEvent

import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.explorer import api as explorer
from lyapmap.explorer import view
from lyapmap.sweeps.engine import Engine
from tests.io.test_released_stores import FORMAT_1
from tests.plots.planes.test_marks import PAIR
from tests.plots.test_flow_plots import HOPF

RANGES = {"a": (0.0, 1.4), "b": (0.1, 0.3)}


def words_of(command):
    """On Windows a backslash is part of a path."""
    return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)


def set_lengths(monkeypatch, cls, **lengths):
    monkeypatch.setattr(cls, "_kind", replace(cls._kind, lengths=replace(cls._kind.lengths, **lengths)))


@pytest.fixture
def open_explorer(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    set_lengths(monkeypatch, lm.Map, explorer_sides=(8, 20))
    monkeypatch.setattr(explorer, "_check_display", lambda: None)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda block: None)
    opened = []

    def start(*args, **options):
        opened.append(lm.explore(*args, **options))
        return opened[-1]

    yield start
    for one in opened:
        CloseEvent("close_event", one.figure.canvas)._process()
        settle(one)


def settle(one):
    """Stands in for the window's timer."""
    deadline = time.monotonic() + 120
    while one._stale or one._sweeps.busy or one._curve_search.busy:
        assert time.monotonic() < deadline
        one._poll()
        time.sleep(0.01)
    return one


def mouse(one, name, x, y, **details):
    MouseEvent(name, one.figure.canvas, *one._plane.transData.transform((x, y)), **details)._process()


def click(one, x, y):
    mouse(one, "button_press_event", x, y, button=1)
    mouse(one, "button_release_event", x, y, button=1)
    return one._cell_text.get_text()


def press(one, key):
    KeyEvent("key_press_event", one.figure.canvas, key)._process()


def test_coarse_first_and_off_the_interface_thread(open_explorer, monkeypatch):
    computed, compute = [], Engine.compute

    def spy(engine, job, *rest):
        computed.append((job.shape, threading.current_thread() is threading.main_thread()))
        return compute(engine, job, *rest)

    monkeypatch.setattr(Engine, "compute", spy)
    one = settle(open_explorer("henon", RANGES))
    assert computed == [((8, 8), False), ((20, 20), False)]
    assert one.dataset.mle.equals(lm.sweep("henon", {"a": one.dataset.a, "b": one.dataset.b}).mle)


def test_a_gesture_cancels_the_old_work_and_recomputes_the_view(open_explorer):
    # Chaotic cells would take days at this length; the view that follows holds only fixed points.
    one = open_explorer("henon", {"a": (1.3, 1.4), "b": (0.29, 0.3)}, steps=10**11)
    time.sleep(0.3)
    one._plane.set_xlim(0.1, 0.2)
    assert (settle(one).dataset.period == 1).all()
    mouse(one, "scroll_event", 0.12, 0.295, step=2)
    assert one._plane.get_xlim() == pytest.approx((0.12 - 0.02 * 0.75**2, 0.12 + 0.08 * 0.75**2), abs=2e-4)
    assert settle(one).dataset.a[0].item() == pytest.approx(np.dot(one._plane.get_xlim(), [39, 1]) / 40)


def test_a_click_shows_the_cell_and_a_drag_does_not(open_explorer):
    one = settle(open_explorer("henon", RANGES))
    text = click(one, 0.6, 0.293)
    assert text.startswith("a = 0.595, b = 0.295\nfocus, period 2\nexponents -0.6104, -0.6104")  # ln(b)/2
    assert len(np.unique(one._portrait.lines[0].get_xdata().round(9))) == 2 and len(one._series.lines) == 2
    mouse(one, "button_press_event", 0.2, 0.2, button=1)
    mouse(one, "button_release_event", 1.2, 0.2, button=1)
    assert one._cell_text.get_text() == text
    assert "chaotic" in click(one, 1.37, 0.293)


def test_switching_sliders_and_curves(open_explorer):
    one = settle(open_explorer("fear", steps=300))
    shown = one.dataset
    for key, label in [("2", "chaotic"), ("4", "chaos")]:
        press(one, key)
        assert label in [text.get_text() for text in one.figure.legends[0].get_texts()]
    press(one, "3")
    assert one._bar.get_ylabel() == "Kaplan-Yorke dimension" and settle(one).dataset is shown
    one._sliders["k"].set_val(0.25)
    assert '"k": 0.25' in settle(one).dataset.attrs["params"]
    press(one, "b")
    assert len(settle(one)._plane.lines) > 1 and one._plane.get_xlim() == (13, 25)
    press(one, "b")
    assert len(settle(one)._plane.lines) == 1


@pytest.mark.parametrize(("own_model", "setting"), [(False, {"finite_time": True}), (True, {"max_steps": 5000})])
def test_the_printed_command_renders_the_view(open_explorer, monkeypatch, capsys, own_model, setting):
    set_lengths(monkeypatch, lm.Map, rendered_side=6)
    model = lm.Map.from_dict(lm.load_model("fear").to_dict() | {"name": "my $model"}) if own_model else "fear"
    options = {"params": {"a": 0.02}, "initial": {"y": "c / 3"}, "steps": 200, **setting}
    one = open_explorer(model, {"k": (0.01, 100), "b": (13, 25)}, log="k", **options)
    one._plane.set_ylim(14, 16)
    press(one, "w")
    words = words_of(capsys.readouterr().out)
    assert CliRunner().invoke(main, words[1:]).exit_code == 0
    expected = lm.sweep("fear", {"k": np.geomspace(0.01, 100, 6), "b": np.linspace(14, 16, 6)}, **options)
    stored = lm.open(words[words.index("-o") + 1])
    assert stored.mle.equals(expected.mle) and stored.attrs["settings"] == expected.attrs["settings"]


def test_a_store_is_shown_at_once_and_keeps_its_settings(open_explorer):
    axes = {"b": np.linspace(13, 25, 9), "k": np.geomspace(0.1, 100, 7), "c": [0.6, 0.7, 0.8]}
    lm.sweep("fear", axes, steps=200, store="plane.zarr")
    one = open_explorer("plane.zarr")
    assert one.dataset.mle.shape == (9, 7) and not one._sweeps.busy and one._plane.get_yscale() == "log"
    assert click(one, 19, 1).startswith("b = 19, k = 1\n")
    one._plane.set_xlim(14, 15)
    assert settle(one).dataset.attrs["steps"] == 200 and '"c": 0.7' in one.dataset.attrs["params"]


def test_no_display_and_bad_ranges():
    with pytest.raises(lm.LyapmapError, match=r"no display.*lyapmap plot"):
        lm.explore("henon")
    with pytest.raises(lm.InputError, match="two names"):
        lm.explore("logistic")
    with pytest.raises(lm.InputError, match="must be positive"):
        lm.explore("henon", log=["a"])


def test_a_second_explorer_leaves_the_first_alone(open_explorer, capsys):
    first, second = (open_explorer("henon", {**RANGES, "a": (0, high)}, steps=50) for high in (1, 2))
    press(second, "w")
    assert capsys.readouterr().out.count("lyapmap sweep") == 1
    assert first._plane in first.figure.axes and first._plane.get_xlim() == (0, 1)


@pytest.mark.parametrize("name", ["widget", "ipympl", "module://ipympl.backend_nbagg"])
def test_jupyter_widgets_are_a_display_and_inline_figures_are_not(monkeypatch, name):
    monkeypatch.setattr("matplotlib.pyplot.switch_backend", lambda name: None)
    monkeypatch.setattr("matplotlib.get_backend", lambda: name)
    explorer._check_display()
    monkeypatch.setattr("matplotlib.get_backend", lambda: "inline")
    with pytest.raises(lm.DisplayError, match="%matplotlib widget"):
        explorer._check_display()


def test_lost_species_and_doubt_on_the_plane_and_in_a_cell(open_explorer):
    def legend():
        return [text.get_text() for legend in one.figure.legends for text in legend.get_texts()]

    one = settle(open_explorer(PAIR, {"a": np.linspace(-1, 19, 5), "b": (0.5, 1)}, steps=500))
    assert legend() == ["$x$ lost"] and len(one._plane.artists) == 1
    assert click(one, -0.5, 0.7).endswith("\ndies out: x; invasion rate -0.5")
    assert "rate 12.5\ndoubtful: underflowed, yet may invade\n" in click(one, 12.5, 0.7)
    press(one, "x")
    press(one, "d")
    assert legend() == ["doubtful"] and not one._plane.artists


def test_a_store_without_doubt_says_so(open_explorer):
    one = open_explorer(lm.open(FORMAT_1))
    press(one, "d")
    assert "does not say which cells are doubtful" in one._status.get_text()
    assert click(one, 0.6, 0.11).endswith("\ndies out: x, α")


def test_a_flow_is_inspected_over_time_and_its_command_keeps_the_times(open_explorer, monkeypatch):
    set_lengths(monkeypatch, lm.Flow, explorer_sides=(3,), rendered_side=2)
    one = settle(open_explorer(HOPF, {"m": (-1, 2), "w": (1, 100)}, time=100, time_step=0.01, maxima_of="y"))
    text = click(one, 1.5, 17.5)
    assert f"limit cycle, 1 maximum of y in a time of {2 * np.pi / 17.5:.4g}" in text and "per unit of time" in text
    assert one._series.lines[0].get_xdata()[-1] == pytest.approx(3 * 2 * np.pi / 17.5, abs=0.02)
    assert np.hypot(*one._portrait.lines[0].get_data()) == pytest.approx(np.sqrt(1.5), rel=1e-3)
    assert "the time step is too large" in click(one, 1.5, 83.5)
    assert "--steps 10000 --maxima-of y -o" in one.command()
    assert CliRunner().invoke(main, words_of(one.command())[1:]).exit_code == 0
    again = open_explorer("hopf.zarr")
    assert again.dataset.attrs["time_step"] == 0.01 and "--steps 10000 --maxima-of y -o" in again.command()


def test_the_command_of_a_built_in_flow_names_only_what_differs():
    def command(**changes):
        one = explorer.starting_view("lorenz", None, None, None, (), changes)[0]
        return one.command(view.source_of(one.model), "auto")

    assert command().startswith("lyapmap sweep lorenz r=10:250:512 s=2:40:512 -o ")
    assert "lorenz r=10:250:512 s=2:40:512 --time-step 0.002 --transient 500 -o" in command(
        time_step=0.002, transient_time=1
    )
    with pytest.raises(lm.InputError, match="time_step is for flows"):
        lm.explore("henon", time_step=0.1)


def test_observables_passages_and_a_seed(open_explorer):
    model = lm.Map({"x": "a*x + b + 0.01*randn()"}, {"a": 0.5, "b": 1}, {"x": 0})
    asked = {"observe": {"twice": "2*x"}, "first_passage": "x > 0.5"}
    one = settle(open_explorer(model, {"a": (0, 0.04), "b": (1, 1.0004)}, **asked))
    assert "noisy converging" in (text := click(one, 0.0195, 1.0002))
    assert "twice 2.039 (sd 0.02)" in text and "first passage at step 1" in text
    press(one, "5")
    assert one._bar.get_ylabel() == "twice: mean"
    one._sliders["seed"].set_val(3)
    words = words_of(settle(one).command())
    assert "seed = 3" in (saved := Path(words[2]).read_text()) and 'twice = "2*x"' in saved
    built_in = settle(open_explorer("henon", RANGES, **asked))
    assert {"twice=2*x", "--first-passage=x > 0.5"} <= {*words_of(built_in.command())}
