"""Formulas that are linear in something: their terms, and the solution of a system of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lyapmap.formulas.expression import MINUS_ONE, ONE, ZERO, Expr, in_order, solved


def dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def linear_parts(node: Expr, moving: Collection[str]) -> list[tuple[Expr, Expr]]:
    """(factor, argument) pairs whose products add up to `node`, with no `moving` symbol in a factor; else nothing."""
    constant = [arg.symbols.isdisjoint(moving) for arg in node.args]
    match node.op, node.args, constant:
        case "neg", [a], _:
            return [(MINUS_ONE, a)]
        case "add" | "sub", [a, b], _:
            return [(ONE, a), (ONE if node.op == "add" else MINUS_ONE, b)]
        case "mul", [a, b], [True, _]:
            return [(a, b)]
        case "mul", [a, b], [_, True]:
            return [(b, a)]
        case "div", [a, b], [_, True]:
            return [(1 / b, a)]
    return []


def linear_terms(formula: Expr, moving: Collection[str]) -> tuple[dict[Expr, Expr], Expr]:
    """`formula` as a sum: each term that depends on a `moving` symbol -> its factor; and the constant rest."""

    def parts(node: Expr) -> list[tuple[Expr, Expr]]:
        return [] if node.symbols.isdisjoint(moving) else linear_parts(node, moving)

    factors, terms, constant = {formula: ONE}, {}, ZERO
    for node in reversed(in_order([formula], lambda node: [part for _, part in parts(node)])):
        for factor, part in parts(node):
            factors[part] = factors.get(part, ZERO) + factors[node] * factor
        if node.symbols.isdisjoint(moving):
            constant += factors[node] * node
        elif not parts(node):
            terms[node] = factors[node]
    return terms, constant


def solution_of(matrix: Sequence[Expr], right: Sequence[Expr]) -> list[Expr]:
    """The x of A x = b, from the entries of A row by row; NaN where A is singular. Only the host can evaluate it."""
    if all(entry is ZERO for entry in right):
        return list(right)
    return [solved(_LinearSystem(len(right)), index, [*matrix, *right]) for index in range(len(right))]


@dataclass(frozen=True)
class _LinearSystem:
    """Its arguments are the entries of A and then of b. Written out as formulas, it could not pivot."""

    size: int
    names: tuple[str, ...] = ()

    def __call__(self, *values: NDArray[np.float64]) -> NDArray[np.float64]:
        entries, size = np.stack(np.broadcast_arrays(*values), axis=-1), self.size
        matrix, right = entries[..., :-size].reshape(*entries.shape[:-1], size, size), entries[..., -size:, None]
        regular = np.isfinite(np.linalg.slogdet(matrix).logabsdet)[..., None, None]
        result = np.where(regular, np.linalg.solve(np.where(regular, matrix, np.eye(size)), right), np.nan)
        return np.moveaxis(result[..., 0], -1, 0)

    def slopes(self, arguments: Sequence[Expr], changes: Sequence[Expr]) -> list[Expr]:
        size = self.size
        matrix = arguments[:-size]
        x = solution_of(matrix, arguments[-size:])
        right = [change - dot(changes[row * size : (row + 1) * size], x) for row, change in enumerate(changes[-size:])]
        return solution_of(matrix, right)
