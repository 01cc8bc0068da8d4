"""Sweeps that several test modules share."""

import numpy as np

import lyapmap as lm

HENON_3D = lm.Map({"x": "a - y^2 - b*z", "y": "x", "z": "y"}, {"a": 1.76, "b": 0.1}, {"x": 0.1, "y": 0.1, "z": 0.1})
TENT = lm.Map({"x": "2*min(x, 1 - x)"}, initial={"x": 0.3})
HALVING = lm.Map({"x": "x/2"}, initial={"x": 1})
LINEAR = lm.Map(
    {"x": "p*x + q*y", "y": "r*x + s*y"}, {"p": 0.8, "q": 0, "r": 0, "s": 1.1}, {"x": 0, "y": 0}, name="linear"
)
SINGULAR = lm.Map({"x": "0.5*x + y", "y": "0"}, initial={"x": 1, "y": 1})
CAT = lm.Map({"x": "mod(x + y, 1)", "y": "mod(x + 2*y, 1)"}, initial={"x": 0, "y": 0.7071067811865476})
SPIRAL = lm.Map({"x": "2.5*x*(1 - x) - x*y", "y": "3*x*y"}, initial={"x": 0.3, "y": 0.6})
EVERY_FUNCTION = lm.Map(
    {
        "x": "mod(1.7*sin(a*x) + tan(y/4) + atan(x*y) + floor(3*x)/7 + abs(y)^b + cos(n), 3)",
        "y": "where(0 < x <= 1, tanh(a*y), sqrt(x + 1)) - max(min(x, y), 0.2)*sign(x - 2) + ln(2 + x)/(1 + y^2)",
    },
    {"a": 2, "b": 1.3},
    {"x": 0.4, "y": 0.3},
)
CUBIC = lm.Map({"x": "a*x - x^3 + c"}, {"a": 2.5, "c": 0}, name="cubic")
ALLEE = lm.Map(
    {"N": "N*exp(r*(1 - N/2)*N/(0.1 + N) - 1.5*(1 - m)*P/D)", "P": "P*exp(1.2*(1 - m)*N/D - 0.6)"},
    {"r": 3.55, "m": 0.7},
    {"N": 1, "P": 0.5},
    populations=True,
    definitions={"D": "1 + 0.5*(1 - m)*N"},
    name="allee",
)
SIR = lm.Map(
    {"S": "S - b*S*I + w*(I + R)", "I": "I + b*S*I - 0.5*I", "R": "R + (0.5 - w)*I - w*R"},
    {"b": 1.5, "w": 0.3},
    {"S": 0.9, "I": 0.1, "R": 0},
    populations=True,
)
LINE_OF_EQUILIBRIA = lm.Flow(
    {"x": "y - (0.2 + 3*w^2)*x", "y": "z - x", "z": "-be*y + ga*z", "w": "x"},
    {"ga": 0.4, "be": 0.65},
    {"x": 0, "y": 1e-9, "z": 0, "w": 0},
)
PATCHES = lm.Map(
    {"x": "(1 - d)*f(x) + d*f(y)", "y": "(1 - d)*f(y) + d*f(x)"},
    {"r": 3, "d": 0.05},
    {"x": 0.5, "y": 0.5},
    definitions={"f(u)": "u*exp(r*(1 - u))"},
    populations=True,
)
CHAIN = lm.Map(
    {"x": "2.1*x*(1 - x - y - z)", "y": "b*y*(x - z)", "z": "g*y*z"},
    {"b": 3.36, "g": 8},
    {"x": 0.1, "y": 0.02, "z": 0.03},
    populations=True,
)
LOST_DIGITS = lm.Map(
    {"x": "x*A/(x*A + (1 - x)*B)"}, initial={"x": 0.2}, definitions={"A": "exp(84*(1 - x))", "B": "exp(21*x)"}
)
JUMP = lm.Map({"y": "0.5*y - where(y >= 0, 1, 0) + c"}, {"c": "1/3"}, {"y": 0.1})
UNWRAPPED = lm.Map({"x": "x + w - 0.8*sin(2*pi*x)/(2*pi)"}, {"w": 0.5}, {"x": 0.1})
SET_T2 = {"r": 1.3, "k": 1.8, "a": 0.8, "b": 3.3, "h": 2.7}

# Cases that Lyapunov codes get wrong: the arguments of `sweep`. tests/sweeps/test_hard_cases.py has the answers.
HOPF = lm.Flow({"x": "m*x - y - x*(x^2 + y^2)", "y": "x + m*y - y*(x^2 + y^2)"}, {"m": 1}, {"x": 1, "y": 0})
ROTOR = lm.Flow(
    {"x": "m*x - w*y - x*(x^2 + y^2)", "y": "w*x + m*y - y*(x^2 + y^2)"}, {"m": 1, "w": 1}, {"x": 1, "y": 0}
)
VAN_DER_POL = lm.Flow({"x": "y", "y": "(1 - x^2)*y - x"}, initial={"x": 1, "y": 0})
HARD_CASES = {
    "henon": ("henon", {"a": [1.4, 1.75]}, {"steps": 200_000}),
    "three_dimensions": (HENON_3D, {}, {"steps": 200_000}),
    "logistic": ("logistic", {"r": [4, 3.2, 2.995, 2], "x": [0.1, 0.3, 0.5]}, {}),
    "tent": (TENT, {}, {}),
    "halving": (HALVING, {}, {"steps": 10**4}),
    "saddle_origin": (LINEAR, {}, {}),
    "singular": (SINGULAR, {}, {}),
    "cat": (CAT, {}, {}),
    "spiral": (SPIRAL, {}, {}),
    "circle": ("ricker_harvest", {}, {"params": {"h": 0.98}, "initial": {"x": 0.55, "y": 1.25}}),
    "hyperchaos": ("leslie_gower", {}, {"params": {"s": 1.99}, "steps": 200_000}),
    "underflow": (
        "fear",
        {"b": np.linspace(13, 25, 13), "c": np.linspace(0.5, 0.58, 9)},
        {"params": {"a": 2.5, "k": 0.9}, "transient": 0, "steps": 2000},
    ),
    "lost_predator": ("cannibalism", {}, {"params": {"r": 1.1}}),
    "lost_species": (ALLEE, {"r": [3.3, 3.55], "m": [0.3, 0.7], "N": [1, 3.5], "P": [0, 0.5, 3.5]}, {}),
    "conserved": (SIR, {"b": [0.3, 1.5]}, {}),
    "slow_escape": (LINEAR, {"s": [1.0001, 1.001]}, {"initial": {"x": 1, "y": 1}}),
    "run_on": ("leslie_gower", {"s": np.linspace(1.4, 2.5, 23)}, {"params": {"r": 3}, "max_steps": 70_000}),
    "repelling_diagonal": (PATCHES, {"d": [0.05, 0.175, 0.4], "y": [0.5, 0.6]}, {"params": {"r": 3.65}}),
    "jump": (JUMP, {"c": [1 / 3, 0.4]}, {}),
    "free_angle": (UNWRAPPED, {"w": [0.5, 0.345, 0.618]}, {}),
    "hoisting": ("fractional_leslie_gower", {"h": [0.3, 0.4, 0.5], "alpha": [0.7, 0.85, 1.0]}, {}),
}


def run_hard_case(name, **changes):
    model, axes, options = HARD_CASES[name]
    return lm.sweep(model, axes, **{"backend": "cpu", **options, **changes})


def default_plane(name, *counts):
    """Cell centres of a built-in model's own plane."""
    ranges = lm.load_model(name).plane.items()
    return {key: np.linspace(*ends, 2 * count + 1)[1::2] for (key, ends), count in zip(ranges, counts, strict=False)}


def names_of(flags):
    return np.array(flags.attrs["flag_meanings"].split())[flags.values]


def class_names(dataset):
    return names_of(dataset.spectrum_class)


def verdict(result):
    return class_names(result).item(), names_of(result.doubt_reason).item()


def assert_same_bits(actual, expected):
    assert list(actual.data_vars) == list(expected.data_vars)
    for name, values in expected.data_vars.items():
        assert actual[name].dtype == values.dtype, name
        # A NaN may carry any payload.
        canonical = [np.where(np.isnan(a), np.nan, a).tobytes() for a in (actual[name].values, values.values)]
        assert canonical[0] == canonical[1], name


INTEGRATE_AND_FIRE = lm.Flow({"v": "I - v"}, {"I": 1.5}, {"v": 0}, resets=[{"when": "v >= 1", "set": {"v": 0}}])
IZHIKEVICH = lm.Flow(
    {"v": "0.04*v^2 + 5*v + 140 - u + I", "u": "a*(b*v - u)"},
    {"a": 0.02, "b": 0.2, "c": -65, "d": 8, "I": 10},
    {"v": -65, "u": -13},
    resets=[{"when": "v >= 30", "set": {"v": "c", "u": "u + d"}}],
)
PULSED_HARVEST = lm.Flow(
    {"x": "x*(1 - x)"},
    {"E": 0.3, "T": 1},
    {"x": 0.5},
    populations=True,
    resets=[{"every": "T", "set": {"x": "(1 - E)*x"}}],
)
NOISY_RICKER = lm.Map({"x": "x*exp(r*(1 - x) + s*randn())"}, {"r": 2.8, "s": 0.2}, {"x": 0.5}, populations=True)
