import math

import numpy as np
import pytest

import lyapmap as lm
from tests import plain_maps


def test_orbit_follows_the_plain_map_across_blocks():
    result = lm.orbit("ricker_harvest", {"h": [0.98, 1.03]}, transient=7, steps=600, initial={"y": 1.25})
    states = [np.array([[0.55, 0.55], [1.25, 1.25]])]
    for _ in range(607):
        states.append(np.array(plain_maps.ricker_harvest(*states[-1], 2.7, 4.5, np.array([0.98, 1.03]))))
    assert result.x.dims == ("h", "step") and list(result.step[[0, -1]]) == [7, 607]
    np.testing.assert_allclose(result.to_dataarray().transpose("step", ...), states[7:], rtol=1e-10)


def test_a_chaotic_orbit_ends_where_the_sweep_ends():
    assert lm.orbit("henon", transient=1024, steps=3000).x[-1] == lm.lyapunov("henon", steps=3000).final[0]


def test_start_values_side_by_side_and_escape():
    result = lm.orbit("logistic", {"x": [0.5, 2]}, params={"r": 2}, steps=50)
    assert (result.x.sel(x_start=0.5) == 0.5).all()
    assert list(result.x.values[1, :3]) == [2, -4, -40] and result.x[1, 20:].isnull().all()


def test_diagram_counts_every_point_where_it_belongs():
    result = lm.orbit_diagram("logistic", {"r": [2.5, 3.2, 4, 4.5]}, points=100_000, bins=20, limits={"x": (0, 1)})
    density = result.density.values[:, 0]
    assert list(density.sum(1)) == [100_000] * 3 + [0]
    two_cycle = [(4.2 + sign * math.sqrt(4.2 * 0.2)) / 6.4 for sign in (-1, 1)]
    assert list(np.flatnonzero(density[1])) == [int(20 * x) for x in two_cycle]
    arcsine_law = np.diff(2 / math.pi * np.arcsin(np.sqrt(np.linspace(0, 1, 21))))
    assert density[2] / 100_000 == pytest.approx(arcsine_law, abs=0.004)
    assert result.level.values[0, [0, -1]] == pytest.approx([0.025, 0.975])
    assert result.mle[0].item() == pytest.approx(math.log(0.5))


def test_diagram_shows_hysteresis():
    axes = {"r": np.linspace(0.9, 1.1, 21)}
    up, down = (lm.orbit_diagram("cannibalism", axes, follow=way, points=100) for way in ("up", "down"))
    assert [(one.density.isel(r=10, variable=0) > 0).sum() for one in (up, down)] == [1, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lm.orbit("henon", steps=10**12), "memory is free"),
        (lambda: lm.orbit(lm.Map({"step": "step"}, initial={"step": 1})), "collides"),
        (lambda: lm.orbit_diagram("henon", {"a": [1], "b": [1]}), "one axis"),
        (lambda: lm.orbit_diagram("henon", {"a": [1]}, limits={"x": (1, 0)}), "low < high"),
        (lambda: lm.orbit_diagram("henon", {"a": [1]}, bins=0), "bins"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lm.InputError, match=message):
        call()
