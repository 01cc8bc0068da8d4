"""Each contender as a function from a plane's name and side to its largest exponents. Only `peers` runs them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import expert
from benchmarks.planes import PLANES, STEPS, TRANSIENT, baseline_sweep, lyapmap_sweep, timed
from lyapmap.limits import available_threads

Contender = Callable[[int], np.ndarray]
SAMPLE_STRIDE = 8  # pynamicalsys takes every eighth row and column


def lyapmap(name: str, **options: Any) -> Contender:
    return lambda side: lyapmap_sweep(name, side, **options).mle.values


def expert_c(name: str) -> Contender:
    tuning, built = expert.tuned(name), []

    def run(side: int) -> np.ndarray:
        return built[0](side).max(-1)

    run.prepare = lambda side: built.append(expert.compiled(name, tuning, available_threads()))  # type: ignore[attr-defined]
    return run


def baseline(name: str) -> Contender:
    sweep = baseline_sweep(name)
    return lambda side: sweep(side).max(-1)


def jax(name: str) -> Contender:
    """The baseline's own step and analytic Jacobian, traced over the whole plane and jitted."""
    import types

    import jax
    import jax.numpy as jnp

    from benchmarks import baseline as by_hand

    jax.config.update("jax_enable_x64", True)
    step = types.FunctionType(getattr(by_hand, name).py_func.__code__, {"math": jnp})

    @jax.jit
    def sweep(p: Any, q: Any) -> Any:
        def measure(_: Any, carried: Any) -> Any:
            x, y, u1, u2, sum1, sum2 = carried
            x, y, j11, j12, j21, j22 = step(x, y, p, q)
            # In the plane the second vector is the first one turned, so only its growth is needed.
            u1, u2 = j11 * u1 + j12 * u2, j21 * u1 + j22 * u2
            norm = jnp.sqrt(u1 * u1 + u2 * u2)
            return x, y, u1 / norm, u2 / norm, sum1 + jnp.log(norm), sum2 + jnp.log(abs(j11 * j22 - j12 * j21) / norm)

        state = tuple(jnp.full_like(p, value) for value in PLANES[name].start.values())
        state = jax.lax.fori_loop(0, TRANSIENT, lambda _, state: step(*state, p, q)[:2], state)
        tangent = (jnp.full_like(p, value) for value in (0.8, 0.6, 0, 0))
        *_, sum1, sum2 = jax.lax.fori_loop(0, STEPS, measure, (*state, *tangent))
        return sum1 / STEPS, sum2 / STEPS

    compiled: dict[int, Any] = {}

    def prepare(side: int) -> None:
        shape = jax.ShapeDtypeStruct((side, side), jnp.float64)
        compiled[side] = sweep.lower(shape, shape).compile()

    def run(side: int) -> np.ndarray:
        return np.maximum(*compiled[side](*np.meshgrid(*PLANES[name].axes(side).values(), indexing="ij")))

    run.prepare = prepare  # type: ignore[attr-defined]
    return run


def lyapax(name: str) -> Contender:
    """Its own sweep, jitted, which differentiates the step and takes a QR factorisation every eighth step."""
    import types

    import jax
    import jax.numpy as jnp
    from lyapax.sweep import sweep_lyapunov_spectrum

    from benchmarks import baseline as by_hand

    jax.config.update("jax_enable_x64", True)
    step = types.FunctionType(getattr(by_hand, name).py_func.__code__, {"math": jnp})
    start, compiled = jnp.array([*PLANES[name].start.values()], float), []

    def sweep(params: Any) -> Any:
        options = {"dt": 1.0, "n_steps": STEPS, "renorm_every": 8, "t_transient": TRANSIENT}
        return sweep_lyapunov_spectrum(lambda x, p: jnp.stack(step(*x, *p)[:2]), start, params, **options).exponents

    def grid(side: int) -> list[np.ndarray]:
        return [one.ravel() for one in np.meshgrid(*PLANES[name].axes(side).values(), indexing="ij")]

    def run(side: int) -> np.ndarray:
        return np.max(np.asarray(compiled[0](grid(side))), -1).reshape(side, side)

    run.prepare = lambda side: compiled.append(jax.jit(sweep).lower(grid(side)).compile())  # type: ignore[attr-defined]
    return run


def pynamicalsys(name: str) -> Contender:
    """One orbit a call, with whichever of its methods is fastest here."""
    import numba
    from pynamicalsys import DiscreteDynamicalSystem

    from benchmarks import baseline as by_hand

    step, plane = getattr(by_hand, name), PLANES[name]

    @numba.njit(error_model="numpy")
    def mapping(state: Any, params: Any) -> Any:
        x, y = step(state[0], state[1], params[0], params[1])[:2]
        return np.array([x, y])

    @numba.njit(error_model="numpy")
    def jacobian(state: Any, params: Any, *unused: Any) -> Any:
        j11, j12, j21, j22 = step(state[0], state[1], params[0], params[1])[2:]
        return np.array([[j11, j12], [j21, j22]])

    system = DiscreteDynamicalSystem(mapping=mapping, jacobian=jacobian, system_dimension=2, number_of_parameters=2)
    start, methods = np.array(list(plane.start.values()), float), ["ER", "QR", "QR_HH"]

    def cell(params: Any, method: str) -> float:
        try:
            exponents = system.lyapunov(start, TRANSIENT + STEPS, np.array(params), method, transient_time=TRANSIENT)
        except (ZeroDivisionError, np.linalg.LinAlgError):  # an orbit that escaped
            return np.nan
        return float(np.max(exponents))

    corner = [low for low, _ in plane.ranges.values()]

    def choose() -> None:
        methods.sort(key=lambda method: min(timed(cell, corner, method)[0] for _ in range(4)))

    def run(side: int) -> np.ndarray:
        first, second = (axis[::SAMPLE_STRIDE] for axis in plane.axes(side).values())
        return np.array([[cell((p, q), methods[0]) for q in second] for p in first])

    run.after_compiling = choose  # type: ignore[attr-defined]
    return run


CONTENDERS: dict[str, Callable[[str], Contender]] = {
    "lyapmap": lyapmap,
    "lyapmap, no early exit": lambda name: lyapmap(name, early_exit=False),
    "lyapmap, mixed": lambda name: lyapmap(name, precision="mixed"),
    "expert's C": expert_c,
    "numba baseline": baseline,
    "JAX": jax,
    "lyapax": lyapax,
    "pynamicalsys": pynamicalsys,
}
