"""When a flow's resets fire, and what they do to a state and to tangent vectors."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from lyapmap.formulas.expression import COMPARISONS, Expr
from lyapmap.kernels.language.arithmetic import Matrix, Vector, any_of, dot, select_each
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.steppers.stepper import Orbit, Stepper
from lyapmap.systems.events import margin
from lyapmap.systems.flow import Rates

_MOST_ROUNDS = 32  # of resets that set each other off


class Outcome(NamedTuple):
    state: Vector
    vectors: Matrix
    is_endless: Value


def values_at(stepper: Stepper, formulas: Sequence[Expr], orbit: Orbit) -> Vector:
    return stepper.equations.evaluate(formulas, orbit.state, stepper.clock(orbit))


def becomes_true(stepper: Stepper, condition: Expr, start: Orbit, end: Orbit) -> Value:
    """An inequality counts as strict, so a start on the threshold has yet to pass it. An equality holds in passing."""

    def holds(part: Expr, orbit: Orbit) -> Value:
        if part.op not in COMPARISONS:
            first, *others = (holds(inner, orbit) for inner in part.args)
            return ~first if part.op == "not" else first & others[0] if part.op == "and" else first | others[0]
        (now,), (then,) = (values_at(stepper, [margin(part)], one) for one in (orbit, start))
        if stepper.equations.dynamics.is_constant(part):
            return {"lt": now > 0, "le": now >= 0, "eq": now.equals(0), "ne": ~now.equals(0)}[part.op]
        passes = ((then > 0) & (now <= 0)) | ((then < 0) & (now >= 0))
        return {"eq": passes, "ne": ~passes}.get(part.op, now > 0)

    return holds(condition, end) & ~holds(condition, start)


def are_overdue(stepper: Stepper, orbit: Orbit) -> Vector:
    """For each reset: whether its condition holds, and it would lead back towards the threshold."""
    flags = []
    for reset in stepper.equations.dynamics.formulas.resets:
        depth, *image = values_at(stepper, [reset.depth, *reset.image], orbit)
        flags.append((depth > 0) & (values_at(stepper, [reset.depth], orbit._replace(state=image))[0] < depth))
    return flags


def after_resets(stepper: Stepper, orbit: Orbit, due: Vector, vectors: Matrix, delays: Vector) -> Outcome:
    """Apply those that are `due` in their order, then those that these set off. A vector meets them `delays` late."""
    stage, formulas = stepper.stage, cast(Rates, stepper.equations.dynamics.formulas)
    if not due:
        return Outcome(orbit.state, vectors, stage.never)
    first = {"due": due, "state": orbit.state, "vectors": vectors, "rounds": 0}
    with stage.repeat_while(lambda run: any_of(run.due) & (run.rounds < _MOST_ROUNDS), True, **first) as run:
        for reset, is_due in zip(formulas.resets, run.due, strict=True):
            here = orbit._replace(state=run.state)
            slopes = [values_at(stepper, row, here) for row in formulas.slopes(reset.image)]
            run.vectors = [
                select_each(is_due, [dot(row, [*vector, delay]) for row in slopes], vector)
                for vector, delay in zip(run.vectors, delays, strict=True)
            ]
            run.state = select_each(is_due, values_at(stepper, reset.image, here), run.state)
        run.due, run.rounds = are_overdue(stepper, orbit._replace(state=run.state)), run.rounds + 1
    return Outcome(run.state, run.vectors, any_of(run.due))
