"""The figures and Table 1 of Tassaddiq, Shabbir, Din and Naaz (2022): a Leslie-Gower model."""

import matplotlib.pyplot as plt
import numpy as np
from _gallery import critical_values, save, span, table

import lyapmap as lm

MODEL = "leslie_gower"
T1 = {"params": {"r": 2.4, "k": 1.4, "a": 2.26, "b": 1.7, "h": 1.8}, "initial": {"x": 1.0219, "y": 0.567721}}
T2 = {"params": {"r": 1.3, "k": 1.8, "a": 0.8, "b": 3.3, "h": 2.7}, "initial": {"x": 1.74693, "y": 0.647013}}
LONG = {"transient": 5000, "steps": 5000}
TABLE_1 = {  # s: l1, l2 and the dimension, as published
    2.85: (0.0846, -1.1369, 1.0744),
    2.9: (0.2274, -1.2161, 1.1870),
    3.0: (0.3190, -1.0790, 1.2956),
    3.1: (0.2249, -1.2445, 1.1807),
    3.2: (0.4025, -1.1944, 1.3370),
    3.3: (0.3894, -1.2329, 1.3159),
    3.4: (0.4775, -1.2529, 1.3811),
    3.5: (0.4758, -1.2926, 1.3681),
}

values = [1.34, 1.3811, 1.38740821, 1.43, 1.607, 1.625, 1.66, 1.68, 1.735, 1.83, 1.89, 1.99]
save(lm.plot(lm.orbit(MODEL, {"s": values}, steps=20_000, **T1)), "tassaddiq_1")
save(lm.plot(lm.orbit_diagram(MODEL, {"s": span(1, 1.8, 2000)}, **T1, **LONG)), "tassaddiq_2")
save(lm.plot(lm.orbit_diagram(MODEL, {"s": span(2, 3.5, 2000)}, **T2, **LONG)), "tassaddiq_3")

bounds = []
for part, case, s in [("a", T1, 1.5), ("b", T2, 2.4)]:
    params = case["params"] | {"s": s}
    controlled = lm.control.hybrid(MODEL, params=params)
    diagram = lm.orbit_diagram(controlled, {"weight": span(0, 1, 2000)}, initial=case["initial"], **LONG)
    save(lm.plot(diagram), f"tassaddiq_4{part}")
    bounds.append(lm.control.hybrid_bound(MODEL, params=params))

figure, panels = plt.subplots(2, figsize=(7.5, 5.5), layout="constrained")
for ax, letter, case, ends in zip(panels, "ab", (T1, T2), [(1.6, 1.8), (2.8, 3.2)], strict=True):
    lm.plot(lm.sweep(MODEL, {"s": span(*ends, 2000)}, **case), "mle", ax=ax, letters=letter)
save(figure, "tassaddiq_5")

spirals, flips = (lm.bifurcations(MODEL, "s", (1, 2.5), params=case["params"]) for case in (T1, T2))
critical_values([(1.3874082082631611, spirals), (2.1894756175566834, flips)])
table("Hybrid bound of Example 2", ["published", "recomputed"], [["0.8910230450195268", f"{bounds[1]:.16f}"]])
ds = lm.sweep(MODEL, {"s": list(TABLE_1)}, transient=10**4, steps=10**6, **T2)
rows = []
for s, published in TABLE_1.items():
    recomputed = [*ds.lyapunov.sel(s=s).values, ds.kaplan_yorke.sel(s=s).item()]
    rows.append([s, *(f"{old:.4f} | {new:.4f}" for old, new in zip(published, recomputed, strict=True))])
table("Table 1: published | recomputed from a million steps", ["s", "l1", "l2", "dimension"], rows)

# The paper gives no run length. Short runs from many starts around its own show which length its values fit.
starts, published = {"x": span(1.7, 1.8, 40), "y": span(0.6, 0.7, 40)}, np.array(list(TABLE_1.values()))[:, :2]
figure, panels = plt.subplots(2, figsize=(7, 5.2), sharex=True, layout="constrained")
for ax in panels:
    ax.use_sticky_edges = False  # or a bar would end on the frame
places, distances = np.arange(len(TABLE_1)), []
for steps, shift, colour in [(1000, -0.17, "#56b4e9"), (10_000, 0.17, "#e69f00")]:
    runs = lm.sweep(
        MODEL, {"s": list(TABLE_1)} | starts, params=T2["params"], transient=0, steps=steps, finite_time=True
    )
    exponents = runs.lyapunov.stack(start=list(starts))
    distances.append((published - exponents.mean("start")) / exponents.std("start"))
    for ax, offsets in zip(panels, (exponents - ds.lyapunov).transpose("exponent", "start", "s"), strict=True):
        low, high = offsets.quantile([0.01, 0.99], "start").values
        ax.bar(places + shift, high - low, 0.3, low, color=colour, label=f"98% of runs of {steps:,} steps")
for number, (ax, offsets) in enumerate(zip(panels, (published - ds.lyapunov.values).T, strict=True), 1):
    ax.axhline(0, color="0.3", linewidth=0.8, label="a million steps")
    ax.plot(places, offsets, "k_", markersize=34, markeredgewidth=2, label="Table 1")
    ax.set(ylabel=rf"$\lambda_{number}$ less its long-run value", xticks=places, xticklabels=list(TABLE_1))
panels[0].legend(markerscale=0.5, fontsize="small")
panels[1].set_xlabel("$s$")
save(figure, "tassaddiq_table_1")
table(
    "Table 1: standard deviations from the mean of short runs",
    ["s", "l1, 1000 steps", "l2, 1000 steps", "l1, 10,000 steps", "l2, 10,000 steps"],
    [[s, *(f"{value:+.1f}" for value in row)] for s, row in zip(TABLE_1, np.hstack(distances), strict=True)],
)
