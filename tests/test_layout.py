"""The shape of the source. Imports inside functions or for type checkers count too."""

import ast
import graphlib
import importlib
import re
from pathlib import Path

import pytest

import lyapmap as lm
from lyapmap.kernels.language.fields import Field

PACKAGE = Path(__file__).parents[1] / "lyapmap"
HELPERS = ("_version", "errors", "limits", "memory", "disk", "progress")
KERNELS = (
    "cache",
    "compiling",
    "language",
    "thresholds",
    "results",
    "steppers",
    "cell",
    "orbits",
    "lyapunov",
    "cycles",
    "life",
)
LAYERS = (
    *(*HELPERS, "formulas", "systems", *(f"kernels.{part}" for part in KERNELS), "models"),
    *("kernels.backend", "kernels.cpu", "kernels.gpu", "kernels.selection", "io", "sweeps", "analysis.equilibria"),
    *("analysis.continuation", "analysis.attractors", "control", "tables", "plots", "explorer"),
    *("", "cli", "__main__"),  # "" is the package's root
)
# A kind's class or name in a test, or a look at whether there is a time step.
KIND_TEST = re.compile(
    r"isinstance\([^)]*\b(Flow|Map|Rates|RungeKutta|MapStepper)\b|\bis_(\w+_)?(flow|map)\b"
    r"|(is|==|!=) (not )?(FLOW|MAP)\b"
    r"|(is|==|!=|in) [({]?\"(flow|map)s?\"|\"time_step\" (not )?in |\.time_step\b"
)
MOST_KIND_TESTS, MOST_FILES = 12, 16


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


def test_few_files_test_which_kind_of_model_they_have():
    testing = [path.name for path in PACKAGE.rglob("*.py") if KIND_TEST.search(path.read_text(encoding="utf-8"))]
    assert 0 < len(testing) <= MOST_KIND_TESTS, testing


def test_a_flow_is_still_a_map_to_callers():
    assert isinstance(lm.load_model("lorenz"), lm.Map) and issubclass(lm.Flow, lm.Map)
    assert not isinstance(lm.load_model("henon"), lm.Flow)


def test_no_folder_is_a_long_row_of_files():
    folders = {path.parent for root in (PACKAGE, Path(__file__).parent) for path in root.rglob("*.py")}
    assert [folder for folder in folders if len(list(folder.glob("*.py"))) > MOST_FILES] == []


def test_each_field_is_declared_once():
    meanings = {}
    for module in import_graph(PACKAGE):
        for item in vars(importlib.import_module(f"lyapmap.{module}")).values() if "kernels." in module else ():
            for field in item if isinstance(item, tuple) else [item]:
                if isinstance(field, Field):
                    assert meanings.setdefault(field.name, field) is field and field.meaning, field.name
    assert len(meanings) > 60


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
