"""The Jacobian of a cycle that may lie where the map is not smooth."""

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives
from lyapmap.analysis.equilibria.flows import sorted_eigenvalues
from lyapmap.analysis.equilibria.multipliers import cycle_multipliers

_SIDES = 32
_BESIDE, _FARTHER = 1e-13, 1e-11  # of each coordinate's size
_STEEPER = 1e-6  # relative; the Jacobian changes far less than this over such a distance
_UNBOUNDED = 1.1  # the growth of a slope, from the farther point to the nearer, that no smooth side has
_JUMP = 1e-5  # of each coordinate's size


def _radii(system: Derivatives, cycles: Array) -> Array:
    """Of a flow, the largest real parts."""
    if system.is_flow:
        return sorted_eigenvalues(system, system.first(cycles, {})[..., 0, :, :])[..., 0].real
    return np.asarray(np.abs(cycle_multipliers(system, cycles)[..., 0]))


def steepest_side(system: Derivatives, cycle: Array) -> tuple[Array | None, str]:
    """The points at which to take the Jacobian, and a warning if the cycle lies on a kink or a jump.

    A cycle is stable only if it is so on every side, so the side with the largest multiplier speaks for it. There are
    no points if the slope on a side has no bound.
    """
    size = np.where(cycle == 0, system.size({}, 1)[0], np.abs(cycle))
    pushes = size * np.random.default_rng(0).normal(size=(_SIDES, *cycle.shape))
    if system.model.populations:
        pushes = np.where(cycle == 0, np.abs(pushes), pushes)
    sides, terms = cycle + _BESIDE * pushes, system.terms
    # A flow's slopes are rates, and those further off tell what a large one is.
    unit = float(np.median(np.abs(np.nan_to_num(_radii(system, cycle + pushes))))) if system.is_flow else 1.0
    kinks = system.kinks(cycle, {})
    on_kink = ((kinks == 0) | (np.sign(system.kinks(sides, {})) == -np.sign(kinks))).any()
    changes_piece = (system.piece(sides, {}) != system.piece(cycle, {})).any()
    gaps = np.abs(system.shortest(system.step(sides, {}) - system.step(cycle, {}), {}))
    if changes_piece and (gaps > _JUMP * unit * np.roll(size, -1, axis=0)).any():
        return cycle, f"the {terms.model} jumps at it, so the Jacobian and the kind hold on one side only"
    if not on_kink:
        return cycle, ""
    warning = f"it lies on a kink of the {terms.model}, so the Jacobian is that of one side"
    own, radii = float(_radii(system, cycle)), _radii(system, sides)
    if not np.isfinite(own) or not np.isfinite(radii).any():
        return cycle, warning
    steepest = int(np.nanargmax(radii))
    if radii[steepest] > max(_UNBOUNDED * _radii(system, cycle + _FARTHER * pushes[steepest]), unit):
        return None, warning
    least, most = float(np.nanmin([own, *radii])), float(np.nanmax([own, *radii]))
    if most > least + _STEEPER * max(abs(least), unit):
        warning += f", where the {terms.leading.replace('_', ' ')} is {most:.6g}; on another it is {least:.6g}"
    return sides[steepest] if most > own + _STEEPER * max(abs(own), unit) else cycle, warning
