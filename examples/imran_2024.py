"""The figures of Imran, Almatrafi and Ahmed (2024): a Ricker model with harvesting."""

from _gallery import critical_values, save, span, table

import lyapmap as lm

MODEL = "ricker_harvest"  # its defaults are the paper's, with h = 0.98
LONG = {"transient": 5000, "steps": 5000}
hybrid = lm.control.hybrid(MODEL, params={"weight": 0.985})

for number, part, ends, y in [(1, "b", (1.9, 2.8), 0.75), (2, "a", (0.91, 1.11), 1.25)]:
    for name, model in [(f"imran_{number}", MODEL), (f"imran_4{part}", hybrid)]:
        save(lm.plot(lm.orbit_diagram(model, {"h": span(*ends, 2000)}, initial={"y": y}, **LONG)), name)

# The paper's start diverges at h = 2, so the start moves with h there.
values, start = [0.91, 0.92, 0.93, 0.95, 0.98, 1, 1.01, 1.5, 2], {"y": "where(h < 1.8, 1.25, 0.75)"}
save(lm.plot(lm.orbit(MODEL, {"h": values}, initial=start, steps=10_000)), "imran_3")

feedback = lm.control.feedback(MODEL, params={"gain_x": -3.2, "gain_y": -0.91})
save(lm.plot(lm.control.region(feedback, {"gain_x": span(-4, 1), "gain_y": span(-1.2, 0.3)})), "imran_5a")
save(lm.plot(lm.orbit(feedback, initial={"y": 1.25}, steps=200)), "imran_5b")

plain, controlled = (lm.bifurcations(model, "h", (0.9, 2.1)) for model in (MODEL, hybrid))
critical_values([(1.00178, plain), (1.956299, plain), (0.946864, controlled), (2.026469, controlled)])
lines = [[line.kind, line.intercept, line.slope] for line in lm.control.marginal_lines(feedback)]
table("Marginal lines of the feedback", ["kind", "intercept", "slope"], lines)
