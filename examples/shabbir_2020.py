"""The figures and tables of Shabbir, Din, Alabdan, Tassaddiq and Ahmad (2020): cannibalism in the prey."""

from _gallery import critical_values, save, span, table

import lyapmap as lm

MODEL = "cannibalism"  # its defaults are the paper's
LONG = {"transient": 5000, "steps": 5000}
BOUNDS = {  # Tables 1 and 2: r, and the largest stable weight as published
    1.1: 0.8955248064575835,
    1.11: 0.8856456174528254,
    1.12: 0.8760215505050334,
    1.121: 0.8750727461207667,
    1.124: 0.8722408713847918,
    1.129: 0.8675689167854668,
    1.1295: 0.8671049701275002,
    1.12952: 0.8670864244507052,
    0.24: 0.5562539966224632,
    0.26: 0.6141474325604837,
    0.28: 0.6747667346803521,
    0.32: 0.8049910585926848,
    0.36: 0.9487532371669501,
    0.37: 0.9870597175370684,
}

for part, point, first, params in [
    ("a", "origin", {"a": span(0, 2)}, {"r": 0.335}),
    ("b", "prey_only", {"a": span(0, 3)}, {"r": 1.32, "d": 0.23, "alpha": 0.79, "beta": 1.2}),
    ("c", "interior", {"r": span(0, 5)}, {"a": 2.88, "d": 1.45, "alpha": 2.4, "beta": 2.5}),
]:
    save(lm.plot(lm.stability(MODEL, first | {"c": span(0, 2)}, params=params, point=point)), f"shabbir_1{part}")

for number, ends, weight, r, ogy_gains, exponential_gains in [
    (2, (0.2, 1.8), 0.85, 1.12952, [(-0.5, 1.5), (-5, 5)], [(-1.5, 0.5), (-5, 5)]),
    (3, (0.2, 0.5), 0.55, 0.24, [(-2, 1), (-6, 2)], [(-2, 2), (-2, 6)]),
]:
    for part, model in [("abe", MODEL), ("cd", lm.control.hybrid(MODEL, params={"weight": weight}))]:
        save(lm.plot(lm.orbit_diagram(model, {"r": span(*ends, 2000)}, **LONG)), f"shabbir_{number}{part}")
    for part, controlled, (x_gains, y_gains) in [
        ("f", lm.control.ogy(MODEL, "r", params={"r": r}), ogy_gains),
        ("g", lm.control.exponential(MODEL, params={"r": r}), exponential_gains),
    ]:
        region = lm.control.region(controlled, {"gain_x": span(*x_gains), "gain_y": span(*y_gains)})
        save(lm.plot(region), f"shabbir_{number}{part}")

portraits = lm.orbit(MODEL, {"r": [0.24, 0.25, 0.26, 0.28, 0.32, 0.37]}, transient=1000, steps=10_000)
save(lm.plot(portraits), "shabbir_4")

found = lm.bifurcations(MODEL, "r", (0.2, 1.8))
critical_values([(1.008588417960457, found), (0.3733196225131351, found)])
bounds, ds = lm.control.hybrid_bound(MODEL, {"r": list(BOUNDS)}), lm.sweep(MODEL, {"r": list(BOUNDS)})
names = ds.spectrum_class.attrs["flag_meanings"].split()
rows = [
    [r, published, float(bound), names[kind], int(period), "lost" if lost else "survives"]
    for (r, published), bound, kind, period, lost in zip(
        BOUNDS.items(), bounds.values, ds.spectrum_class.values, ds.period.values, ds.extinct[:, 1].values, strict=True
    )
]
table("Tables 1 and 2", ["r", "published bound", "recomputed", "without control", "period", "predator"], rows)
