"""Input that would otherwise be taken without a word, or refused without help."""

import logging

import pytest

import lyapmap as lm
from tests.io.test_released_stores import FORMAT_1

LORENZ = '[equations]\nx = "10*(y - x)"\ny = "x*(28 - z) - y"\nz = "x*y - 8/3*z"\n[initial]\nx = 1\ny = 1\nz = 1\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "model.toml").write_text(text)
        return lm.load_model(tmp_path / "model.toml")

    return loaded


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (f"[flow]\n{LORENZ}[params]\nstep = 0.001", r"step = 0.001 goes under \[flow\]"),
        ('[flow]\n[equations]\nx = "cos(w*t) - x"\n[params]\nw = 1\nt = 0', "take t out of params"),
        ('[equations]\nx = "cos(w*n) - x"\n[params]\nw = 1\nn = 0', "take n out of params"),
        ('[equations]\nx = "r*x"\n[params]\nr = 1\n[plane]\nr = [0,5, 3,5]', "point as the decimal sign"),
    ],
)
def test_a_likely_slip_in_a_file_is_told(load, text, advice):
    with pytest.warns(lm.InputWarning, match=advice):
        load(text)


def test_rates_that_are_read_as_a_map(load, caplog):
    with caplog.at_level(logging.WARNING, "lyapmap"):
        lm.lyapunov("logistic", params={"r": 5}, initial={"x": -1})
        assert not caplog.text
        lm.lyapunov(load(LORENZ))
    assert "add the line [flow]" in caplog.text


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("(x + w) % 1", "mod(x + w, 1)"),
        ("where(x < w, 2*x % 1, x)", "where(x < w, mod(2*x, 1), x)"),
        ("w + -x % (2*pi)/3", "w + mod(-x, 2*pi)/3"),
    ],
)
def test_a_remainder_as_python_writes_it(typed, meant):
    first, second = (lm.Map({"x": text}, {"w": 0.3}) for text in (typed, meant))
    assert first._formulas.step == second._formulas.step


@pytest.mark.parametrize("text", ["w*x % growth", "w*x % w x", "w*x %", "w*x % 1 step", "5% + x"])
def test_a_comment_keeps_its_error(text):
    with pytest.raises(lm.ModelError, match="MATLAB comment"):
        lm.Map({"x": text}, {"w": 0.3})


def test_a_store_where_a_model_belongs():
    with pytest.raises(lm.ModelError, match="is a store, not a model"):
        lm.sweep(FORMAT_1, {"k": [1]})


def test_listed_starts():
    with pytest.warns(lm.InputWarning, match="not these 3 values"):
        lm.multistability("logistic", {"r": [2]}, {"x": [0.1, 0.5, 0.6]})


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: lm.lyapunov("lorenz", step=0.1), r"did you mean 'steps'.*lm\.Flow\(\.\.\., step="),
        (lambda: lm.sweep("lorenz", {}, time_step=0.1), "with_step"),
        (lambda: lm.orbit("lorenz", rtol=1e-9), r"lm\.Flow\(\.\.\., tolerance="),
        (lambda: lm.Flow({"x": "-x"}, dt=0.1), "Flow has no keyword 'dt' .did you mean 'step'"),
        (lambda: lm.Map({"x": "-x"}, step=0.1), "belongs to a flow"),
        (lambda: lm.basins("henon", {}, treads=2), "did you mean 'threads'"),
    ],
)
def test_an_unknown_keyword_says_what_to_type(call, advice):
    with pytest.raises(lm.InputError, match=advice) as raised:
        call()
    assert isinstance(raised.value, TypeError)


def test_one_orbit_takes_the_options_of_a_sweep():
    assert lm.lyapunov("logistic", params={"r": 2.5}, threads=1, progress=False).period == 1


@pytest.mark.parametrize(
    ("equations", "advice"),
    [
        ({"x'": "-x"}, "its rate of change"),
        ({"dx/dt": "-x"}, "Write x alone"),
        ({"x''": "-x"}, "takes two variables"),
        ({"x": "-x(t - 1)"}, "a delay equation cannot be typed"),
        ({"x": "y", "y": "-x - x'"}, "write the rate of x"),
    ],
)
def test_a_flow_gets_the_advice_for_flows(equations, advice):
    with pytest.raises(lm.ModelError, match=advice):
        lm.Flow(equations)
