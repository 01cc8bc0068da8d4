"""Imports go one way, with no circle among files. Those inside functions or for type checkers count too."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lyapmap"
HELPERS = ("_version", "errors", "memory", "progress", "shell")
LAYERS = (
    *HELPERS,
    *("formulas", "systems", "models", "kernels.language", "kernels.backend", "kernels.stages", "kernels.cpu"),
    *("kernels.gpu", "kernels.selection", "io", "sweeps", "analysis.equilibria", "analysis.continuation"),
    *("analysis.attractors", "control", "tables", "plots", "explorer", "", "cli", "__main__"),  # "" is the root
)


def import_graph(package):
    """Module -> the package's modules that it imports, all named without the package."""
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix("__init__").strip("."): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names = []
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names += [f"{node.module}.{alias.name}" for alias in node.names]
        own = [name.partition(".")[2] for name in names if name.partition(".")[0] == "lyapmap"]
        graph[module] = {name if name in paths else name.rpartition(".")[0] for name in own}
    return graph


def height(module):
    (layer,) = (layer for layer in LAYERS if f"{module}.".startswith(f"{layer}."))
    return LAYERS.index(layer)


def faults(package):
    graph = import_graph(package)
    found = [
        f"{module} imports upward: {other or 'the root'}"
        for module, imported in graph.items()
        for other in sorted(imported)
        if height(other) > height(module)
    ]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append(f"circle: {' -> '.join(error.args[1])}")
    return found


def test_the_package_has_no_upward_import_and_no_circle():
    assert faults(PACKAGE) == []


def test_the_store_knows_no_kernels():
    graph = import_graph(PACKAGE)
    assert not [name for module in graph if module.startswith("io") for name in graph[module] if "kernels" in name]


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("def f():\n    from lyapmap.models import b", "circle"),
        ("if TYPE_CHECKING:\n    from lyapmap.models.b import name", "circle"),
        ("def f():\n    import lyapmap.plots.c", "models.a imports upward: plots.c"),
        ("def f():\n    import lyapmap", "models.a imports upward: the root"),
        ("from lyapmap import sweep", "models.a imports upward: the root"),
    ],
)
def test_a_hidden_fault_is_found(tmp_path, source, fault):
    files = {"__init__.py": "", "models/a.py": source, "models/b.py": "import lyapmap.models.a", "plots/c.py": ""}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (found,) = faults(tmp_path)
    assert found.startswith(fault)
