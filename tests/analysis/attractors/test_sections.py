"""Poincaré sections, against SciPy's events and closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lyapmap as lm
from tests.cases import INTEGRATE_AND_FIRE, ROTOR
from tests.plain_maps import PLAIN_FLOWS


@pytest.mark.parametrize("table", [{"step": 0.001}, {"tolerance": 1e-8}])
def test_the_points_lie_on_the_continuous_solution(table):
    def section(t, state):
        return state[2] - 27

    section.direction = 1
    lorenz = lm.Flow.from_dict(lm.load_model("lorenz").to_dict() | {"flow": table})
    start, accuracy = [float(lorenz.initial[name]) for name in "xyz"], {"rtol": 1e-12, "atol": 1e-12}
    exact = solve_ivp(lambda t, x: PLAIN_FLOWS["lorenz"](t, *x), (0, 16), start, "DOP853", events=section, **accuracy)
    late = exact.t_events[0] > 1
    found = lm.orbit(lorenz, section="z - (r - 1)", transient_time=1, time=15)
    assert found.sizes == {"crossing": late.sum()} and late.sum() > 16
    assert found.time.values == pytest.approx(exact.t_events[0][late], abs=1e-6)
    assert pytest.approx(exact.y_events[0][late], abs=1e-4) == found.to_dataarray().values.T
    assert found.z.values == pytest.approx(27, abs=1e-10)


def test_orbits_with_fewer_points_are_filled_up():
    found = lm.orbit(ROTOR, {"w": [1, 3]}, params={"m": 1}, initial={"x": 1, "y": 0}, section="y", time=20)
    assert found.time.count("crossing").values.tolist() == [3, 9]
    assert (abs(found.time * found.w / (2 * math.pi) - found.crossing).fillna(0) < 1e-6).all()
    assert lm.orbit(ROTOR, section="y - 100", time=5).sizes == {"crossing": 0}


def test_a_section_in_the_time_and_one_at_a_threshold():
    strobed = lm.orbit(ROTOR, section="sin(2*pi*t)", time=40.5)
    assert strobed.time.values == pytest.approx(np.arange(1, 41), abs=1e-9)
    spikes = lm.orbit(INTEGRATE_AND_FIRE, params={"I": 2}, section="v - 1", time=30)
    assert spikes.time.values == pytest.approx(math.log(2) * np.arange(1, 44), rel=1e-6)


def test_a_diagram_on_a_section():
    m = np.array([0.25, 1, 4])
    diagram = lm.orbit_diagram(ROTOR, {"m": m}, section="y", points=40, bins=2000, limits={"x": (0.0005, 2.0205)})
    counts = diagram.density.sel(variable="x")
    assert (counts.max("bin") == 40).all() and diagram.attrs["section"] == "y"
    assert counts.level[counts.argmax("bin")].values == pytest.approx(np.sqrt(m), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "section", "cause"),
    [("henon", "x", "is for flows"), ("lorenz", "r - 1", "no variable"), ("lorenz", 27, "in quotes")],
)
def test_bad_sections(model, section, cause):
    with pytest.raises(lm.InputError, match=cause):
        lm.orbit(model, section=section)
