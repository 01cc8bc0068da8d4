"""A map with noise, in its parsed form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.errors import InputError
from lyapmap.formulas.noise import SEED, SEEDS
from lyapmap.systems.system import STEP_NUMBER, Formulas

HIDDEN_CLOCK = f"({STEP_NUMBER})"  # counts the steps for the draws of a model that has an n of its own


@dataclass(frozen=True)
class NoisyFormulas(Formulas):
    """Its draws use the step number, so it is a forced map that never repeats."""

    is_noisy = True

    @property
    def clock(self) -> str:  # type: ignore[override]
        return HIDDEN_CLOCK if STEP_NUMBER in self.value_names else STEP_NUMBER

    def check_has_no_noise(self, lacking: str) -> None:
        raise InputError(
            f"{self.name} has noise, so {lacking}. Take rand() and randn() out of its formulas for that; a strength "
            "of 0 is not enough. With the noise, use sweep, lyapunov, orbit or orbit_diagram."
        )


def check_seeds(seeds: ArrayLike, error: type[Exception] = InputError) -> None:
    values = np.atleast_1d(seeds)
    if len(wrong := values[(values % 1 != 0) | (values < 0) | (values >= SEEDS)]):
        raise error(
            f"{SEED} picks the noise, so it must be a whole number from 0 to {SEEDS - 1:,}, not {wrong[0]:.12g}. "
            f"An axis of it is such as range(100), or {SEED}=0:99:100. If it means something else, rename it."
        )
