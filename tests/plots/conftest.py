import numpy as np
import pytest

import lyapmap as lm
from tests.cases import default_plane


@pytest.fixture(scope="session")
def plane():
    return lm.sweep("henon", default_plane("henon", 24, 18), steps=500)


@pytest.fixture(scope="session")
def curves():
    return lm.bifurcation_curves("henon", {"a": (-0.5, 4), "b": (-1.2, 0.5)})


@pytest.fixture(scope="session")
def pictures(plane, curves):
    """Each kind of picture: its result, its variable and its options."""
    control = lm.control.feedback("henon", params={"gain_x": -1.8, "gain_y": 1})
    gains = {"gain_x": np.linspace(-4, 1, 7), "gain_y": np.linspace(-3, 5, 7)}
    stability = lm.stability("henon", default_plane("henon", 9, 9))
    solid = lm.stability("fear", {"a": np.linspace(0, 6, 8), "b": np.linspace(1, 25, 8), "k": [0, 1, 10]})
    starts = {"x": np.linspace(-2, 2, 9), "y": np.linspace(-1, 1, 9)}
    long = {"a": "the strength of the folding, as a share of $a_0$ in each step", "b": "an_unbroken_name" * 4}
    return {
        "mle": (plane, "mle", {"curves": curves}),
        "period": (plane, "period", {"curves": curves}),
        "long names": (plane, "mle_error", {"labels": long}),
        "line": (plane.isel(b=14), "lyapunov", {}),
        "stability": (stability, None, {"curves": curves}),
        "radius": (stability.isel(b=6), None, {}),
        "slices": (solid, None, {}),
        "curves": (curves, None, {}),
        "portrait": (lm.orbit("henon", steps=99), "portrait", {}),
        "series": (lm.orbit("henon", steps=99), "series", {}),
        "cobweb": (lm.orbit("logistic", steps=20), "cobweb", {}),
        "diagram": (lm.orbit_diagram("henon", {"a": np.linspace(1, 1.5, 20)}, steps=99, bins=20), None, {}),
        "basins": (lm.basins("henon", starts, params={"a": 0.2}), None, {}),
        "region": (lm.control.region(control, gains), None, {}),
        "capture": (lm.control.capture(control, points=20, steps=99), None, {}),
    }
