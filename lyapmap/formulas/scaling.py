"""Formulas as a mantissa times exponentials and powers, so that a quotient can cancel them before they overflow.

A sum takes out its larger term, and `where` chooses which that is. Each branch is an identity, so derivatives of every
order are right. The larger term's factor is a literal 1, so a tiny slope is never the difference of two large ones.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

from lyapmap.formulas.expression import ONE, ZERO, Expr, apply, magnitude, number, where

_LEAST_BASE = 1e-30  # stands in for 0 under a logarithm; float32 holds its reciprocal
_MOST_RATIOS = 32  # that are passed on to a longer sum; any other costs an exponential
_LARGEST_DEGREE = 8  # outside a Hill function, such a power is not worth the digits that logarithms cost


def is_literal_up_to(exponent: Expr | None, limit: float) -> bool:
    return exponent is not None and exponent.op == "number" and abs(exponent.value) <= limit


@dataclass(frozen=True)
class Scale:
    """base^exponent; without an exponent, exp(base)."""

    base: Expr
    exponent: Expr | None = None
    # Of the largest term of a sum: each term's scale divided by this one.
    ratios: Mapping[Scale, Expr] = field(default_factory=dict, compare=False)

    @classmethod
    def unit(cls, exponent: Expr | None) -> Scale:
        return cls(ZERO if exponent is None else ONE, exponent)

    @property
    def symbols(self) -> frozenset[str]:
        return self.base.symbols | (self.exponent or ONE).symbols

    @property
    def is_polynomial(self) -> bool:
        return is_literal_up_to(self.exponent, _LARGEST_DEGREE)

    @property
    def value(self) -> Expr:
        if self == Scale.unit(self.exponent):
            return ONE
        return apply("exp", self.base) if self.exponent is None else self.base**self.exponent

    @property
    def reciprocal(self) -> Expr:
        if known := self.ratios.get(Scale.unit(self.exponent)):
            return known
        return apply("exp", -self.base) if self.exponent is None else self.base**-self.exponent


@dataclass(frozen=True)
class Scaled:
    """mantissa times the scales `above`, divided by those `below`."""

    mantissa: Expr
    above: tuple[Scale, ...] = ()
    below: tuple[Scale, ...] = ()

    @property
    def scales(self) -> tuple[Scale, ...]:
        return self.above + self.below

    def __mul__(self, other: Scaled) -> Scaled:
        return Scaled(self.mantissa * other.mantissa, self.above + other.above, self.below + other.below)

    def __truediv__(self, other: Scaled) -> Scaled:
        return Scaled(self.mantissa / other.mantissa, self.above + other.below, self.below + other.above)

    def __neg__(self) -> Scaled:
        return replace(self, mantissa=-self.mantissa)

    def __add__(self, other: Scaled) -> Scaled:
        exponents = {scale.exponent for scale in self.scales + other.scales}
        if len(exponents) > 1:
            return self.in_logarithms() + other.in_logarithms()
        (exponent,) = exponents
        first, second = self.scale(exponent), other.scale(exponent)
        if first == second:
            return Scaled(self.mantissa + other.mantissa, (first,))
        larger = larger_of(first, second)
        return Scaled(self.mantissa * larger.ratios[first] + other.mantissa * larger.ratios[second], (larger,))

    def __pow__(self, power: Expr) -> Scaled:
        if len({scale.exponent for scale in self.scales}) > 1:
            return self.in_logarithms() ** power
        scale = self.scale(self.scales[0].exponent)
        if scale.exponent is None:
            return Scaled(self.mantissa**power, (Scale(power * scale.base),))
        # With a base of 0 the mantissa may be 0/0, and the scale alone has the value.
        signed = where(apply("eq", scale.base, ZERO), ONE, self.mantissa * apply("sign", scale.base) ** scale.exponent)
        return Scaled(signed**power, (Scale(apply("abs", scale.base), scale.exponent * power),))

    def scale(self, exponent: Expr | None) -> Scale:
        """The scales that have this exponent, as one."""
        above, below = ([scale for scale in side if scale.exponent is exponent] for side in (self.above, self.below))
        if len(above) == 1 and not below:
            return above[0]
        top, bottom = ([scale.base for scale in side] for side in (above, below))
        if exponent is None:
            return Scale(sum(top, ZERO) - sum(bottom, ZERO))
        return Scale(_product(top) / _product(bottom), exponent)

    def in_logarithms(self) -> Scaled:
        """With exponentials alone, which can all be compared. It costs digits, so it is the last resort."""
        above, below = (
            reduce(Scaled.__mul__, map(as_exponential, side), Scaled(ONE)) for side in (self.above, self.below)
        )
        return Scaled(self.mantissa) * above / below

    def formula(self) -> Expr:
        """The value, with as much cancelled as can be."""
        mantissa, above, below = self.mantissa, list(self.above), []
        for scale in self.below:
            if term := next((term for term in above if term == scale or term in scale.ratios), None):
                above.remove(term)
                mantissa = mantissa * scale.ratios.get(term, ONE)
            else:
                below.append(scale)
        rest = Scaled(mantissa, tuple(above), tuple(below))
        sums = {scale.exponent for scale in below if scale.ratios}
        if sums and any(scale.exponent not in {None, *sums} and not scale.is_polynomial for scale in above):
            rest = rest.in_logarithms()
        return _product([rest.mantissa, *map(rest._factor, dict.fromkeys(scale.exponent for scale in rest.scales))])

    def _factor(self, exponent: Expr | None) -> Expr:
        if any(scale.exponent is exponent for scale in self.above):
            return self.scale(exponent).value
        return _product(scale.reciprocal for scale in self.below if scale.exponent is exponent)


def _product(factors: Iterable[Expr]) -> Expr:
    return reduce(Expr.__mul__, factors, ONE)


def as_exponential(scale: Scale) -> Scaled:
    base, exponent = scale.base, scale.exponent
    if exponent is None:
        return Scaled(ONE, (scale,))
    if base.op == "number" and base.value > 0:
        return Scaled(ONE, (Scale(exponent * apply("log", base)),))
    tiny = apply("lt", magnitude(base), number(_LEAST_BASE))
    logarithm = apply("log", where(tiny, number(_LEAST_BASE), magnitude(base)))
    return Scaled(where(tiny, base / _LEAST_BASE, apply("sign", base)) ** exponent, (Scale(exponent * logarithm),))


def decay(argument: Expr) -> tuple[Expr, Expr]:
    """Whether argument <= 0, and exp(-|argument|) with the derivatives of that same side."""
    negative = apply("le", argument, ZERO)
    return negative, apply("exp", where(negative, argument, -argument))


def larger_of(first: Scale, second: Scale) -> Scale:
    """The two have the same exponent."""
    a, b, exponent = first.base, second.base, first.exponent
    if exponent is None:
        first_wins, ratio = decay(b - a)
    else:
        falling = apply("le", magnitude(b), magnitude(a))
        ratio = (where(falling, b, a) / where(falling, a, b)) ** magnitude(exponent)
        if exponent.op == "number":
            first_wins = falling if exponent.value > 0 else apply("not", falling)
        else:
            first_wins = apply("le", ZERO, where(falling, exponent, -exponent))
    of_first, of_second = where(first_wins, ONE, ratio), where(first_wins, ratio, ONE)
    ratios = {
        term: share * factor
        for scale, factor in ((first, of_first), (second, of_second))
        for term, share in [*list(scale.ratios.items())[-_MOST_RATIOS:], (scale, ONE)]
    }
    return Scale(where(first_wins, a, b), exponent, ratios)
