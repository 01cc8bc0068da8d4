"""What a real kernel sends to a notebook."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

CELLS = {
    "imports": "%matplotlib inline\nimport numpy as np, lyapmap as lm",
    "fixed points": 'lm.fixed_points(lm.Map({"x": "3.2*x*(1 - x)"}, initial={"x": 0.3}))',
    "bifurcations": 'lm.bifurcations("logistic", "r", (2.5, 3.2))',
    "class": 'lm.lyapunov("logistic", params={"r": 3.9}).spectrum_class',
    "progress": 'ds = lm.sweep("logistic", {"r": np.linspace(3, 4, 50)}, progress=True)',
    "figure": "lm.plot(ds)",
    "panel": 'lm.plot(ds, "mle")',
}


def test_a_notebook_shows_tables_names_one_figure_and_a_bar(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in CELLS.values()])
    client = NotebookClient(notebook, timeout=200, resources={"metadata": {"path": str(Path(__file__).parents[2])}})
    outputs = {name: cell.outputs for name, cell in zip(CELLS, client.execute().cells, strict=True)}
    html = {name: "".join(one.get("data", {}).get("text/html", "") for one in own) for name, own in outputs.items()}
    assert "<td>0.6875</td>" in html["fixed points"] and "<td>flip</td>" in html["bifurcations"]
    assert "<td>chaotic</td>" in html["class"]
    assert [one.output_type for one in outputs["progress"]] == ["display_data"]
    for name in ("figure", "panel"):
        assert sum("image/png" in one.get("data", {}) for one in outputs[name]) == 1, name
