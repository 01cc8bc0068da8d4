"""The start values that each cell of a multistability sweep tries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.errors import InputError, check_count, warn_of_slip
from lyapmap.formulas.text.numbers import ends_of
from lyapmap.models.model import Model
from lyapmap.models.values import known_name

MAX_SAMPLES = 4096
USUAL_SAMPLES, USUAL_RANKS = 32, 8


@dataclass(frozen=True)
class Sampling:
    starts: Mapping[str, Any]  # once checked, (low, high)
    samples: int = USUAL_SAMPLES
    seed: int = 0
    ranks: int | None = None  # attractors that are described in each cell

    def checked(self, model: Model) -> Sampling:
        if not isinstance(self.starts, Mapping) or not self.starts:
            name = model.variables[0]
            raise InputError(
                f"starts needs the range of at least one state variable: {{{name!r}: (0, 1)}} in Python, or "
                f"{name}=0:1 on the command line."
            )
        starts = {}
        for given, ends in self.starts.items():
            name = known_name(model, given, params=False, variables=True)
            low, high = sorted(ends_of(ends, f"the starts of {name}", InputError))
            if low == high:
                raise InputError(f"the starts of {name} need a range; fix a single value with initial=.")
            gaps = np.diff(ends) if len(ends) > 2 else None
            if gaps is not None and (isinstance(ends, list) or not np.allclose(gaps, gaps[0])):
                warn_of_slip(
                    f"the starts of {name} are spread from {low:g} to {high:g}, and are not these {len(ends)} values. "
                    f"For that range write ({low:g}, {high:g}); to try these, make {name} an axis of sweep or basins."
                )
            starts[name] = low, high
        samples = check_count("samples", self.samples, 1, MAX_SAMPLES)
        ranks = min(samples, USUAL_RANKS) if self.ranks is None else check_count("ranks", self.ranks, 1, samples)
        ordered = {name: starts[name] for name in model.variables if name in starts}
        return Sampling(ordered, samples, check_count("seed", self.seed, 0, 2**63), ranks)

    def values(self) -> dict[str, NDArray[Any]]:
        """A Latin hypercube, paired up in the order of a Kronecker sequence so that it is even in the plane too.

        Each range is sampled symmetrically about its middle, so mirror images get equal shares. It is written out
        here because a resumed store needs the same starts from any version of any library.
        """
        count, raw = self.samples, np.random.PCG64(self.seed).random_raw((len(self.starts), self.samples + 1))
        values = {}
        for position, ((name, (low, high)), random) in enumerate(
            zip(self.starts.items(), (raw >> 11) / 2**53, strict=True)
        ):
            jitter = (random[1:] - random[:0:-1]) / 2
            stride = _STRIDES[position - 1] if position else 1 / count
            order = np.argsort(np.argsort((random[0] + np.arange(count) * stride) % 1, kind="stable"), kind="stable")
            values[name] = (low + (high - low) * (np.arange(count) + 0.5 + jitter) / count)[order]
        return values


_STRIDES = [(np.sqrt(5) - 1) / 2, *(np.sqrt([2, 3, 7, 11, 13, 19, 23, 29, 31, 43]) % 1)]
