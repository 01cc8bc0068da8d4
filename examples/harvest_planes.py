"""Two (r, h) planes that the papers do not draw, with their bifurcation curves."""

from _gallery import save, span

import lyapmap as lm

for name, periods in [("ricker_harvest", (1, 3, 4)), ("fractional_leslie_gower", (1, 4))]:
    ranges = lm.load_model(name).plane
    ds = lm.sweep(name, {key: span(*ends, 600) for key, ends in ranges.items()})
    curves = [curve for period in periods for curve in lm.bifurcation_curves(name, ranges, period=period)]
    save(lm.plot(ds, "mle", curves=curves, size=5), f"{name}_mle")
    save(lm.plot(ds), f"{name}_overview")
