import math

import numpy as np
import pytest

import lyapmap as lm
from benchmarks.doubt import RULKOV, changes, plane_of
from tests.cases import assert_same_bits, class_names


@pytest.mark.parametrize(
    ("name", "size", "most_flagged", "most_left"), [("leslie_gower", 36, 0.08, 0.002), ("rulkov", 20, 0.6, 0.05)]
)
def test_what_a_long_run_changes_was_flagged_and_max_steps_mends_it(name, size, most_flagged, most_left):
    model, axes = plane_of(name, size)
    short, long = lm.sweep(model, axes), lm.sweep(model, axes, transient=51_200, steps=512_000)
    changed, sure = changes(short, long)[0], ~short.doubtful
    assert changed.sum() > 10 and short.doubtful.values[changed].mean() >= 0.9
    assert short.doubtful.mean() <= most_flagged
    mended = lm.sweep(model, axes, max_steps=400_000)
    assert changes(mended, long)[0].mean() < most_left
    assert_same_bits(mended.where(sure), short.where(sure))


def test_true_circles_and_tori_are_not_in_doubt():
    circles = lm.sweep("sine_circle", {"K": [0, 0.3, 0.6]}, params={"omega": (math.sqrt(5) - 1) / 2})
    tori = lm.sweep("standard", {"K": [0, 0.2, 0.5]}, initial={"theta": 3, "p": 1})
    assert list(class_names(circles)) == ["circle"] * 3 and not circles.doubtful.any() and not tori.doubtful.any()


def test_a_second_exponent_near_zero_is_in_doubt_and_has_its_error():
    short = lm.lyapunov("leslie_gower", params={"r": 3, "s": 2.5})
    assert class_names(short) == "hyperchaotic" or short.doubtful
    assert short.lyapunov_error[0] == short.mle_error and abs(short.lyapunov[1] - 0.099) < 3 * short.lyapunov_error[1]
    assert class_names(lm.lyapunov("leslie_gower", params={"r": 3, "s": 2.5}, max_steps=400_000)) == "hyperchaotic"


def test_long_periods_are_found_when_the_steps_allow():
    # A counter that is pulled onto whole numbers, and wraps.
    counter = lm.Map({"x": "mod(floor(x + 0.5) + 1 + (x - floor(x + 0.5))/2, p)"}, {"p": 3}, {"x": 0.3})
    assert list(lm.sweep(counter, {"p": [1025, 3001, 4096]}).period) == [1025, 3001, 4096]
    bursts = lm.sweep(RULKOV, {"a": np.linspace(2.2, 3.4, 13)}, params={"s": -1.1}, max_steps=400_000)
    index = int(bursts.period.argmax("a"))
    cell = bursts.isel(a=index)
    x, y = cell.final.values
    for _ in range(cell.period.item()):
        x, y = cell.a.item() / (1 + x * x) + y, y - 0.001 * (x + 1.1)
    assert cell.period > 1024 and [x, y] == pytest.approx(cell.final.values, abs=1e-8)


@pytest.mark.parametrize(("transient", "steps"), [(0, 32), (100, 1000)])
def test_finite_time_is_the_plain_mean_even_on_a_cycle(transient, steps):
    x, logs = 0.2, []
    for _ in range(transient + steps + 1):
        logs.append(math.log(abs(3.5 * (1 - 2 * x))))
        x = 3.5 * x * (1 - x)
    options = {"params": {"r": 3.5}, "initial": {"x": 0.2}, "transient": transient, "steps": steps + steps // 1000}
    result = lm.lyapunov("logistic", finite_time=True, **options)
    assert result.mle.item() == pytest.approx(np.mean(logs[transient:][: options["steps"]]), abs=1e-12)
    assert result.mle.item() == pytest.approx(-0.29007, abs=1e-5) if steps == 32 else result.period == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_steps": 20_000}, "at least twice the transient and the steps together: 22,528"),
        ({"max_steps": 10**6, "finite_time": True}, "cannot go with max_steps"),
        ({"finite_time": "yes"}, "finite_time must be True or False"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(lm.InputError, match=message):
        lm.lyapunov("henon", **options)


def test_an_axis_may_keep_the_name_of_a_later_output():
    model = lm.Map({"x": "x*exp(invasion_rate*(1 - x))"}, {"invasion_rate": 1}, {"x": 0.5}, populations=True)
    assert list(lm.sweep(model, {"invasion_rate": [1.5, 2.2]}).period) == [1, 2]
    with pytest.raises(lm.InputError, match="collides"):
        lm.sweep(model, {"invasion_rate": [1]}, variables=["invasion_rate"])
