"""The figures of Din, Naseem and Shabbir (2024): fear in a ratio-dependent model."""

import matplotlib.pyplot as plt
from _gallery import critical_values, save, span, table

import lyapmap as lm

D1, D2 = {"a": 0.01, "c": 0.8, "k": 0.5}, {"a": 3.5, "c": 0.8, "k": 0.6}
START_D2 = {"x": 0.271, "y": 0.0678}
LONG = {"transient": 5000, "steps": 5000}
hybrid, exponential = lm.control.hybrid("fear"), lm.control.exponential("fear")


def draw(number, result, *what, **style):
    save(lm.plot(result, *what, **style), f"din_{number:02}")


plane = {"a": span(0, 6), "b": span(0, 25)}
draw(1, lm.stability("fear", plane, params={"k": 0.1}), curves=True)
draw(2, lm.stability("fear", plane | {"k": [0, 1, 10, 1000]}))
# With weight 1 the hybrid map is the map itself, and the region's marginal lines are the flip and Neimark-Sacker sets.
draw(3, lm.control.region(hybrid, plane | {"k": [0, 1, 10, 1000]}))

weights = {"weight": span(0, 1)}
draw(4, lm.control.region(hybrid, weights | {"b": span(0, 200)}, params={"a": 4.5, "c": 0.95, "k": 4.57}))
draw(10, lm.control.region(hybrid, weights | {"b": span(12.5205, 25)}, params=D1))
draw(13, lm.control.region(hybrid, weights | {"b": span(2, 2.62676)}, params=D2))
for number, params, x_gains, y_gains, slices in [
    (5, {"a": 0.73, "b": 5.5, "c": 0.27, "k": 1.1}, (-5, 10), (-5, 10), {}),
    (11, D1, (-2, 2), (-20, 5), {"b": [12.5205, 16, 20, 25]}),
    (14, D2, (-2, 12), (-15, 35), {"b": [2, 2.2, 2.4, 2.62676]}),
]:
    gains = {"gain_x": span(*x_gains), "gain_y": span(*y_gains)}
    draw(number, lm.control.region(exponential, gains | slices, params=params))

for number, axis, params, start in [
    (6, {"c": span(0.8, 1.2, 2000)}, {"a": 3.5, "b": 2.8, "k": 50}, {"x": 0.9, "y": 0.1}),
    (7, {"b": span(10, 25, 2000)}, D1, {"x": 0.99, "y": 0.25}),
    (12, {"b": span(2, 3, 2000)}, D2, START_D2),
]:
    draw(number, lm.orbit_diagram("fear", axis, params=params, initial=start, **LONG))
for number, b in [(8, 17.483), (9, 22.08)]:
    draw(number, lm.basins("fear", {"x": span(0, 2), "y": span(0, 2)}, params=D1 | {"b": b}))
draw(15, lm.orbit("fear", {"b": [2.63, 2.62676, 2.625, 2.62]}, params=D2, initial=START_D2, steps=50_000))

plane, start, shares = {"b": span(13, 25, 500), "c": span(0.5, 1, 500)}, {"x": 0.5, "y": 0.5}, []
for number, a, k in [(16, 0.01, 1e-6), (18, 0.01, 1000), (20, 2.5, 0.9), (22, 2.5, 500)]:
    ds = lm.sweep("fear", plane, params={"a": a, "k": k}, initial=start)
    draw(number, ds, "mle")
    draw(number + 1, ds, "spectrum_class", palette="din" if a < 1 else "din_cyan")
    names = ds.spectrum_class.attrs["flag_meanings"].split()
    shares.append(
        [a, k, *(f"{float((ds.spectrum_class == names.index(n)).mean()):.1%}" for n in ("chaotic", "extinct"))]
    )
draw(24, lm.sweep("fear", plane, initial=start), "kaplan_yorke")

# Not in the paper: where on that plane the start decides the attractor, and that part more closely.
figure, panels = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
closer, box = {"b": span(17, 25, 300), "c": span(0.58, 0.645, 300)}, {"x": (0.01, 2), "y": (0.01, 2)}
for ax, letter, axes in zip(panels, "ab", ({"b": span(13, 25, 300), "c": span(0.5, 1, 300)}, closer), strict=True):
    lm.plot(lm.multistability("fear", axes, box, samples=16, max_steps=400_000), ax=ax, letters=letter)
save(figure, "fear_attractors")

flips, spirals = lm.bifurcations("fear", "b", (10, 25), params=D1), lm.bifurcations("fear", "b", (2, 3), params=D2)
critical_values([(12.5205, flips), (2.6267562614, spirals)])
table("The (b, c) plane: fear barely changes the chaotic share", ["a", "k", "chaotic", "extinct"], shares)
