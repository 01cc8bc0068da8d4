import math
import pickle

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.models.model import formulas_of

DECAY = '[equations]\nx = "-x + cos(2*t)"\n[initial]\nx = 1\n'


def load(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return lm.load_model(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("head", "step", "seasons"),
    [
        ("[flow]\n", 0.01, 315),
        ('[flow]\nstep = "pi/50"\n', math.pi / 50, 50),
        ('[flow]\nstep = 0.1\nforcing_period = "2*pi"\n', 0.1, 63),
        ("forcing_period = 3.14159265\n[flow]\n", 0.01, 315),
    ],
)
def test_a_flow_table_makes_a_flow(tmp_path, head, step, seasons):
    model = load(tmp_path, head + DECAY)
    for copy in (model, load(tmp_path, model.to_toml()), pickle.loads(pickle.dumps(model))):
        assert type(copy) is lm.Flow and copy.step == step and formulas_of(copy).forcing_steps == seasons


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("", "unknown name 't'"),
        ("flow = true\n", "flow must be a table"),
        ("[flow]\nstpe = 1\n", "did you mean 'step'"),
        ("[flow]\nstep = 0\n", "positive time"),
        ("[flow]\nstep = inf\n", "finite"),
        ("[flow]\nforcing_period = 3\n", "repeat after 3.14159265359"),
        ("[flow]\nforcing_period = -1\n", "positive time"),
        ("step = 1\n[flow]\nstep = 2\n", "given twice"),
    ],
)
def test_bad_flow_tables(tmp_path, head, message):
    with pytest.raises(lm.ModelError, match=message):
        load(tmp_path, head + DECAY)


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("cos(w*t) + sin(1.5*w*t)", 2 * math.pi),
        ("sin(-pi*t)^2", 1),
        ("where(mod(t, 3) < 1, 1, 0)", 3),
        ("cos(t) + cos(w*t)", np.nan),
        ("t/(1 + t)", np.nan),
    ],
)
def test_the_forcing_period_is_found(forcing, period):
    result = lm.lyapunov(lm.Flow({"x": f"-x + {forcing}"}, {"w": 2}, {"x": 0}), transient_time=30, time=30)
    assert result.period_time == pytest.approx(period, nan_ok=True)


def test_a_declared_period_holds_only_where_the_forcing_has_it():
    model = lm.Flow({"x": "-x + cos(w*t)"}, {"w": 1}, {"x": 0}, forcing_period="2*pi")
    assert list(lm.sweep(model, {"w": [1, 1.37]}, transient_time=30, time=30).period) == [1, 0]


def test_a_model_may_have_a_t_or_an_n_of_its_own():
    model = lm.Flow({"n": "t*n"}, {"t": -2}, {"n": 1})
    assert lm.orbit(model, time=1).n[-1] == pytest.approx(math.exp(-2))


def test_a_flow_is_discretised_with_its_own_step_and_time():
    stepped = lm.discretize(lm.Flow({"x": "cos(t)"}, initial={"x": 0}, step=0.25))
    assert type(stepped) is lm.Map
    assert lm.orbit(stepped, steps=4).x[-1] == pytest.approx(0.25 * np.cos(0.25 * np.arange(4)).sum())
