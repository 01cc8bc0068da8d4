"""The embedded Runge-Kutta pair of orders 5 and 4 of Tsitouras (2011)."""

from collections.abc import Callable, Sequence

from lyapmap.kernels.language.arithmetic import Vector, dot, moved
from lyapmap.kernels.language.statements import Value

NODES = 0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0
STAGES = (  # the last row gives the solution, so the last rates are the first of the next step
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
)
ERROR = (
    *(-0.001780011052225777, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629),
    *(0.5823571654525552, -0.45808210592918697, 1 / 66),
)
BULGE = (  # makes the middle of the arc of order 4, with the least terms of order 5
    *(-1.0591013765539103, 0.09894208371167411, 2.5172488981688517, -17.036936792648305),
    *(49.34672495534826, -36.418059598895326, 2.551181830868758),
)


def combined(weights: Sequence[float], vectors: Sequence[Vector]) -> Vector:
    factors = vectors[0][0].stage.values([weights])[0]
    return [dot(factors, column) for column in zip(*vectors, strict=True)]


def stages(
    start: Vector, first: Vector, rates_at: Callable[[int, Vector], Vector], h: Value
) -> tuple[list[Vector], Vector, Vector]:
    """The rates at the seven points, the mean slope of the step, and its end."""
    rates = [first]
    for number, weights in enumerate(STAGES, 1):
        slope = combined(weights, rates)
        point = moved(start, h, slope)
        rates.append(rates_at(number, point))
    return rates, slope, point
