import math

import mpmath
import numpy as np
import pytest

import lyapmap as lm
from tests import plain_maps
from tests.cases import HENON_3D, SET_T2, class_names, default_plane

# Table 1 of Tassaddiq, Shabbir, Din and Naaz (2022), recomputed independently from 1e7 steps:
# s, then l1, l2 and the dimension, each with the standard deviation of a 10,000-step estimate.
TABLE_1 = [
    (2.85, 0.0863, 0.0012, -1.1374, 0.0045, 1.0759, 0.0009),
    (2.9, 0.2143, 0.0021, -1.2120, 0.0046, 1.1768, 0.0014),
    (3.0, 0.3473, 0.0041, -1.1079, 0.0050, 1.3135, 0.0032),
    (3.1, 0.0714, 0.0012, -1.2749, 0.0035, 1.0560, 0.0009),
    (3.2, 0.3864, 0.0056, -1.2081, 0.0037, 1.3198, 0.0046),
    (3.3, 0.3937, 0.0048, -1.2498, 0.0045, 1.3150, 0.0043),
    (3.4, 0.4738, 0.0037, -1.2645, 0.0039, 1.3747, 0.0032),
    (3.5, 0.4612, 0.0059, -1.2938, 0.0035, 1.3565, 0.0046),
]


def test_table_1_of_tassaddiq():
    table, start = np.array(TABLE_1), {"x": 1.74693, "y": 0.647013}
    result = lm.sweep("leslie_gower", {"s": table[:, 0]}, params=SET_T2, initial=start, transient=10**4, steps=10**6)
    measured = np.column_stack([result.lyapunov, result.kaplan_yorke])
    # A million steps have a tenth of the deviation; the table is rounded to 1e-4.
    assert (np.abs(measured - table[:, 1::2]) < 4 * table[:, 2::2] / 10 + 5e-5).all()
    assert result.mle_error.values == pytest.approx(table[:, 2] / 10, rel=0.4)


@pytest.mark.parametrize("name", plain_maps.PAPER_MAPS)
def test_plane_agrees_with_plain_qr(name):
    model, axes, steps = lm.load_model(name), default_plane(name, 9, 8), 2000
    result = lm.sweep(model, axes, transient=6000, steps=steps).stack(cell=list(axes)).transpose("cell", ...)
    params = {**model.params, **{key: result[key].values for key in axes}}
    function, state = plain_maps.PAPER_MAPS[name], [np.full(72, value) for value in model.initial.values()]
    with np.errstate(all="ignore"):
        for _ in range(6000 + steps):
            state = function(*state, **params)
    classes, escaped = class_names(result), ~np.isfinite(state).all(0)
    # After a chaotic transient two programs are at different phases of a circle, so both go on from one state.
    settled = lm.orbit(model, axes, steps=5800).isel(step=-1).to_dataarray().values.reshape(2, -1)
    expected, _ = plain_maps.qr_exponents(function, settled, params, 200, steps)
    # Rounding decides when transient chaos ends, so a few cells may differ between any two programs.
    assert (np.isin(classes, ["diverged", "extinct"]) != escaped).sum() <= 2
    both = ~np.isnan(expected[:, 0]) & result.mle.notnull().values
    error = np.abs(result.lyapunov.values - expected)[both]
    chaotic = (expected[both, 0] > 0.01) | (result.mle.values[both] > 0.01)
    assert chaotic.sum() >= 4 and (~chaotic).sum() >= 10
    assert (error[~chaotic] < 5e-3).all()
    sigma = result.mle_error.values[both][chaotic] * math.sqrt(2)
    assert (error[chaotic, 0] > 4 * sigma + 1e-3).sum() <= 1
    assert np.median(error[chaotic, 1]) < 0.02


@pytest.mark.parametrize("name", plain_maps.PAPER_MAPS)
def test_cycles_are_exact(name):
    """Each cycle is checked with the plain map: it closes, no sooner than its period, and has these multipliers."""
    model, axes, function = lm.load_model(name), default_plane(name, 14, 13), plain_maps.PAPER_MAPS[name]
    result = lm.sweep(model, axes).stack(cell=list(axes))
    cycles = np.flatnonzero((result.period > 0) & (result.period <= 32))
    assert len(cycles) > 20 and len(set(result.period.values)) > 3
    for index in cycles[:: len(cycles) // 20]:
        cell = result.isel(cell=index)
        params = {**model.params, **{key: cell[key].item() for key in axes}}
        points, product, volume = [cell.final.values[:, None]], np.eye(2), 0
        for _ in range(cell.period.item()):
            matrix = plain_maps.jacobian(function, points[-1], params)[0]
            product, volume = matrix @ product, volume + np.linalg.slogdet(matrix)[1]
            points.append(np.array(function(*points[-1], **params)))
        returns = [np.allclose(point, points[0], rtol=1e-9, atol=0) for point in points[1:]]
        assert returns[-1] and not any(returns[:-1])
        multipliers = np.linalg.eigvals(product)
        leading = np.log(np.abs(multipliers).max())
        assert cell.lyapunov.values == pytest.approx(np.array([leading, volume - leading]) / len(returns), abs=1e-9)
        assert class_names(cell) == ("focus" if np.iscomplex(multipliers).any() else "node")
        for statistic in ("mean", "min", "max"):
            assert cell[statistic].values == pytest.approx(getattr(np, statistic)(points[1:], axis=0)[:, 0], rel=1e-9)


def test_long_periods_of_the_logistic_cascade():
    # Superstable parameters follow Feigenbaum's scaling; a little above each, the cycle has an ordinary multiplier.
    periods = [64, 128, 256, 512]
    values = [3.5699456718709449 - 1.5561 * 4.6692016091**-power * 0.93 for power in np.log2(periods)]
    result = lm.sweep("logistic", {"r": values}, transient=20_000)
    assert list(result.period) == periods
    for r, period, exponent in zip(values, periods, result.mle.values, strict=True):
        with mpmath.workdps(30):
            x, total = mpmath.mpf(0.5), 0
            for step in range(40 * period):
                total += mpmath.log(abs(r * (1 - 2 * x))) if step >= 39 * period else 0
                x = r * x * (1 - x)
        assert exponent == pytest.approx(float(total) / period, abs=1e-9)
    assert lm.lyapunov("logistic", params={"r": values[2]}).period == 256


def test_three_dimensional_cycles_are_exact_in_every_exponent():
    result = lm.sweep(HENON_3D, {"a": np.linspace(0.2, 1.45, 60), "b": [0.1, -0.2]}).stack(cell=["a", "b"])
    cycles = np.flatnonzero(result.period > 0)
    assert result.period.max() >= 16 and {"node", "focus"} <= set(class_names(result))
    for index in cycles:
        cell = result.isel(cell=index)
        with mpmath.workdps(150):
            (x, y, z), product = map(mpmath.mpf, cell.final.values), mpmath.eye(3)
            for _ in range(cell.period.item()):
                product = mpmath.matrix([[0, -2 * y, -cell.b.item()], [1, 0, 0], [0, 1, 0]]) * product
                x, y, z = cell.a.item() - y * y - cell.b.item() * z, x, y
            expected = sorted(float(mpmath.log(abs(value))) for value in mpmath.eig(product, right=False))[::-1]
        assert cell.lyapunov.values == pytest.approx(np.array(expected) / cell.period.item(), abs=1e-9)


def test_eight_dimensions():
    size = 8
    equations = {f"x{i}": f"r*x{i}*(1 - x{i}) + e*(x{(i + 1) % size} - x{i})" for i in range(size)}
    start = np.linspace(0.3, 0.6, size)
    ring = lm.Map(equations, {"r": 3, "e": 0.03}, dict(zip(equations, start, strict=True)))
    result = lm.sweep(ring, {"r": [2.6, 3.8]}, steps=20_000)
    # The uniform fixed point has a circulant Jacobian.
    multipliers = 2 - 2.6 + 0.03 * (np.exp(2j * np.pi * np.arange(size) / size) - 1)
    assert result.lyapunov.values[0] == pytest.approx(np.sort(np.log(np.abs(multipliers)))[::-1], abs=1e-9)

    def plain(*x):
        return 3.8 * np.array(x) * (1 - np.array(x)) + 0.03 * (np.roll(x, -1, axis=0) - np.array(x))

    expected, _ = plain_maps.qr_exponents(plain, start[:, None] + np.linspace(0, 0.01, 10), {}, 500, 2000)
    assert result.lyapunov.values[1] == pytest.approx(expected.mean(0), abs=0.012)
    assert list(class_names(result)) == ["node", "hyperchaotic"]


@pytest.mark.parametrize("name", ["fear", "henon", "ricker_harvest"])
def test_error_bars_are_honest(name):
    axes = default_plane(name, *((64, 64) if name == "henon" else (44, 44)))
    short = lm.sweep(name, axes, variables=["mle", "mle_error"])
    long = lm.sweep(name, axes, transient=20_000, steps=200_000, variables=["mle"])
    chaotic = (short.mle > 0.02) & (long.mle > 0.02)
    covered = (abs(short.mle - long.mle) < 2 * short.mle_error).values[chaotic]
    assert len(covered) > 350
    assert 0.91 < covered.mean() < 0.98


def test_fear_plane_has_the_recomputed_shares():
    """Plain float64 runs on the same 96 x 96 cell centres gave 23.2% chaos, 25.1% fixed points, 51.5% cycles."""
    result = lm.sweep("fear", default_plane("fear", 96, 96), initial={"x": 0.5, "y": 0.5}, transient=2000, steps=3000)
    shares = [(class_names(result) == "chaotic").mean(), (result.period == 1).mean(), (result.period > 1).mean()]
    assert shares == pytest.approx([0.232, 0.251, 0.515], abs=0.003)


def test_float32_gives_the_same_picture():
    double, single = (lm.sweep("fear", default_plane("fear", 40, 40), precision=p) for p in ("float64", "float32"))
    assert single.mle.dtype == np.float32
    assert (double.spectrum_class != single.spectrum_class).mean() < 0.02
    cycles = (double.period > 0) & (double.period == single.period)
    assert cycles.mean() > 0.72 and abs(double.mle - single.mle).where(cycles).median() < 1e-5
