"""Where a species is lost, the class describes the survivors, and underflow is never passed off as an attractor."""

import math

import numpy as np
import pytest

import lyapmap as lm
from tests.cases import ALLEE, class_names

both_precisions = pytest.mark.parametrize("precision", ["float64", "float32"])


def prey_alone(r, m, steps=200_000):
    """Plain iteration of the Allee model with no predator: the prey's exponent, and the predator's rate when rare."""
    prey, own, invasion = 1.0, 0.0, 0.0
    for _ in range(steps):
        rate = r * (1 - prey / 2) * prey / (0.1 + prey)
        slope = r * (0.1 - 0.1 * prey - prey * prey / 2) / (0.1 + prey) ** 2
        own += rate + math.log(abs(1 + prey * slope))
        invasion += 1.2 * (1 - m) * prey / (1 + 0.5 * (1 - m) * prey) - 0.6
        prey *= math.exp(rate)
    return own / steps, invasion / steps


@both_precisions
def test_the_prey_alone_is_chaotic_with_dimension_one(precision):
    result, (own, invasion) = lm.lyapunov(ALLEE, precision=precision), prey_alone(3.55, 0.7)
    assert (class_names(result), result.kaplan_yorke, result.doubtful) == ("chaotic", 1, False)
    assert list(result.extinct.values) == [False, True] and np.isnan(result.invasion_rate[0])
    assert result.lyapunov.values == pytest.approx([own, invasion], abs=0.03)
    assert result.invasion_rate[1] == result.lyapunov[1]


@both_precisions
@pytest.mark.parametrize(("r", "kind"), [(1.5, "node"), (3.55, "chaotic")])
def test_a_species_that_was_never_there_changes_no_class_although_it_could_invade(precision, r, kind):
    result = lm.lyapunov(ALLEE, params={"r": r, "m": 0}, initial={"P": 0}, precision=precision)
    own, invasion = prey_alone(r, 0)
    assert (class_names(result), result.doubtful) == (kind, False) and invasion > 0
    assert result.invasion_rate[1].item() == pytest.approx(invasion, abs=0.02)
    assert result.lyapunov.values == pytest.approx(sorted([own, invasion], reverse=True), abs=0.03)


def in_logarithms(prey, predator, r=3.3, m=0.3, steps=11_264):
    log_prey, log_predator = np.log(prey), np.log(predator)
    for _ in range(steps):
        prey, predator = np.exp(log_prey), np.exp(log_predator)
        saturation = 1 + 0.5 * (1 - m) * prey
        log_prey = log_prey + r * (1 - prey / 2) * prey / (0.1 + prey) - 1.5 * (1 - m) * predator / saturation
        log_predator = log_predator + 1.2 * (1 - m) * prey / saturation - 0.6
    return np.exp(log_prey), np.exp(log_predator)


@both_precisions
def test_underflow_invents_no_attractor(precision):
    starts = {"N": np.linspace(0.01, 4, 24), "P": np.linspace(0.01, 4, 24)}
    result = lm.sweep(ALLEE, starts, params={"r": 3.3, "m": 0.3}, precision=precision)
    prey, predator = in_logarithms(*np.meshgrid(*starts.values(), indexing="ij"))
    sure = ~result.doubtful.values
    assert 0.5 < sure.mean() < 0.97 and set(class_names(result)[sure]) == {"focus"}
    np.testing.assert_allclose(result.final.values[sure], np.stack([prey, predator], -1)[sure], rtol=1e-3)


@both_precisions
def test_a_creep_away_from_the_origin_is_doubtful(precision):
    assert lm.lyapunov(ALLEE, params={"r": 3.3, "m": 0.3}, initial={"N": 3.5, "P": 3.5}, precision=precision).doubtful


@both_precisions
def test_growing_oscillations_are_no_chaos(precision):
    equations = {"H": "g*H*exp(-0.068*P)", "P": "H*(1 - exp(-0.068*P))"}
    model = lm.Map(equations, {"g": 2}, {"H": 25, "P": 10}, populations=True)
    result = lm.sweep(model, {"g": [1.001, 1.01, 1.2, 2]}, precision=precision)
    kinds = class_names(result)
    assert ((kinds == "diverged") | ((kinds == "extinct") & result.doubtful.values)).all()


def test_extinction_is_doubtful_only_if_the_origin_does_not_hold_it():
    ricker = lm.Map({"x": "x*exp(r*(1 - x))"}, {"r": 6}, {"x": 0.5}, populations=True)
    result = lm.sweep(ricker, {"r": [9, -0.5]})
    assert list(class_names(result)) == ["extinct"] * 2 and list(result.doubtful.values) == [True, False]
    assert result.invasion_rate.values[:, 0] == pytest.approx([9, -0.5])


@pytest.mark.parametrize(("r", "kind", "dimension"), [(1.5, "node", 0), (3.0, "chaotic", 1)])
def test_each_of_several_lost_species_has_its_own_rate(r, kind, dimension):
    # The young and the adults of one predator, a mutant of the adults, and a competitor. The prey's mean is 1.
    equations = {
        "young": "0.3*adult",
        "x": "x*exp(r*(1 - x) - adult - rival)",
        "adult": "0.5*young + 0.2*adult",
        "mutant": "0.7*mutant + 0.01*adult",
        "rival": "rival*exp(0.2 - 1.3*x)",
    }
    model = lm.Map(equations, {"r": r}, dict.fromkeys(equations, 0.2), populations=True)
    result, predator = lm.lyapunov(model), math.log(0.5)
    assert (class_names(result), result.kaplan_yorke, result.doubtful) == (kind, dimension, False)
    rates = [predator, np.nan, predator, math.log(0.7), -1.1]
    assert result.invasion_rate.values == pytest.approx(rates, abs=1e-9 if result.period else 2e-3, nan_ok=True)
    assert np.isclose(result.lyapunov, math.log(0.3), atol=2e-3).sum() == 1  # the predator's other multiplier is -0.3


def test_the_survivors_decide_between_node_and_focus():
    equations = {"z": "g*z", "x": "2.5*x*(1 - x) - x*y", "y": "3*x*y"}
    model = lm.Map(equations, {"g": 0.99}, {"z": 0, "x": 0.3, "y": 0.6}, populations=True)
    result = lm.sweep(model, {"g": [0.1, 0.99, 1.5]})
    assert list(class_names(result)) == ["focus"] * 3
    assert result.invasion_rate.values[:, 0] == pytest.approx(np.log([0.1, 0.99, 1.5]), abs=1e-9)


def test_a_crash_to_zero_within_the_measured_steps_is_doubtful():
    # The predator of this map always grows when rare, at the rate s, but its dips pass the range of float32.
    axes = {"r": np.linspace(2.75, 3, 16), "s": np.linspace(2.2, 2.5, 16)}
    result = lm.sweep("leslie_gower", axes, precision="float32")
    lost = result.extinct.sel(variable="y").values
    assert np.isneginf(result.invasion_rate.values[lost, 1]).any() and result.doubtful.values[lost].all()
