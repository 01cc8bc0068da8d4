"""The figures of Shi and Wang (2024): a fractional-order Leslie-Gower model with fear."""

from _gallery import critical_values, save, span, table

import lyapmap as lm

MODEL = "fractional_leslie_gower"  # its defaults are the paper's second set, with s = 1.58
S1 = {"h": 0.69, "alpha": 0.85, "r": 2.27, "k": 1.64, "K": 2.16, "b": 0.24, "a": 2.02}
GAINS = {"gain_x": 0.57, "gain_y": -0.38}
LONG = {"transient": 5000, "steps": 5000}

diagram = lm.orbit_diagram(MODEL, {"s": span(2.7, 3.7, 2000)}, params=S1, initial={"x": 1.74, "y": 1.74}, **LONG)
save(lm.plot(diagram), "shi_wang_1")
save(lm.plot(lm.orbit_diagram(MODEL, {"s": span(1.1, 1.6, 2000)}, **LONG)), "shi_wang_2")
save(lm.plot(lm.orbit(MODEL, steps=20_000)), "shi_wang_3")

feedback = lm.control.feedback(MODEL)
save(lm.plot(lm.control.region(feedback, {"gain_x": span(-3, 2), "gain_y": span(-2, 1)})), "shi_wang_4")
for part, gains in [("a", GAINS), ("b", {"gain_x": -0.3, "gain_y": -0.7})]:
    late = lm.control.feedback(MODEL, switch_on=3000, params=gains)
    save(lm.plot(lm.orbit(late, transient=2850, steps=350), "series"), f"shi_wang_5{part}")
save(lm.plot(lm.orbit(lm.control.hybrid(MODEL), params={"weight": 0.87}, steps=400), "series"), "shi_wang_6")

flips, spirals = lm.bifurcations(MODEL, "s", (2.7, 3), params=S1), lm.bifurcations(MODEL, "s", (1.1, 1.3))
critical_values([(2.8472, flips), (1.1872, spirals)])
table("Hybrid bound", ["published", "recomputed"], [[0.881058, lm.control.hybrid_bound(MODEL)]])
shares = [
    [*gains, f"{lm.control.capture(feedback, params=dict(zip(GAINS, gains, strict=True))).share.item():.1%}"]
    for gains in [(0.57, -0.38), (-0.3, -0.7)]
]
table("Share of the attractor that feedback captures; the first gains are the paper's", [*GAINS, "captured"], shares)
