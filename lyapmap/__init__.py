"""Lyapunov diagrams, bifurcations and chaos control for maps and flows."""

import importlib
from typing import TYPE_CHECKING, Any

from lyapmap._version import __version__
from lyapmap.errors import (
    BackendError,
    ConvergenceError,
    DisplayError,
    InputError,
    InputWarning,
    LyapmapError,
    ModelError,
    StoreError,
)

if TYPE_CHECKING:
    from lyapmap import control as control
    from lyapmap.analysis.attractors.basins import basins as basins
    from lyapmap.analysis.attractors.diagrams import orbit_diagram as orbit_diagram
    from lyapmap.analysis.attractors.multistability import multistability as multistability
    from lyapmap.analysis.attractors.orbits import orbit as orbit
    from lyapmap.analysis.continuation.bifurcations import bifurcations as bifurcations
    from lyapmap.analysis.continuation.curves import bifurcation_curves as bifurcation_curves
    from lyapmap.analysis.equilibria.fixed_points import fixed_points as fixed_points
    from lyapmap.analysis.equilibria.search import IncompleteWarning as IncompleteWarning
    from lyapmap.analysis.equilibria.stability import stability as stability
    from lyapmap.explorer.api import explore as explore
    from lyapmap.io.stores.dataset import open as open
    from lyapmap.models.discretization import discretize as discretize
    from lyapmap.models.flow import Flow as Flow
    from lyapmap.models.loading import load_model as load_model
    from lyapmap.models.map import Map as Map
    from lyapmap.plots.api import plot as plot
    from lyapmap.sweeps.api import lyapunov as lyapunov
    from lyapmap.sweeps.api import resume as resume
    from lyapmap.sweeps.api import sweep as sweep
    from lyapmap.tables.api import export as export
    from lyapmap.tables.results import latex_table as latex_table

# Each name is imported on first use, so that `import lyapmap` and `lyapmap --help` stay instant.
_HOMES = {
    "fixed_points": "lyapmap.analysis.equilibria.fixed_points",
    "stability": "lyapmap.analysis.equilibria.stability",
    "bifurcations": "lyapmap.analysis.continuation.bifurcations",
    "bifurcation_curves": "lyapmap.analysis.continuation.curves",
    "IncompleteWarning": "lyapmap.analysis.equilibria.search",
    "Map": "lyapmap.models.map",
    "Flow": "lyapmap.models.flow",
    "load_model": "lyapmap.models.loading",
    "sweep": "lyapmap.sweeps.api",
    "lyapunov": "lyapmap.sweeps.api",
    "resume": "lyapmap.sweeps.api",
    "open": "lyapmap.io.stores.dataset",
    "export": "lyapmap.tables.api",
    "latex_table": "lyapmap.tables.results",
    "plot": "lyapmap.plots.api",
    "orbit": "lyapmap.analysis.attractors.orbits",
    "orbit_diagram": "lyapmap.analysis.attractors.diagrams",
    "multistability": "lyapmap.analysis.attractors.multistability",
    "basins": "lyapmap.analysis.attractors.basins",
    "control": "lyapmap.control",
    "discretize": "lyapmap.models.discretization",
    "explore": "lyapmap.explorer.api",
}

__all__ = [
    "BackendError",
    "ConvergenceError",
    "DisplayError",
    "InputError",
    "InputWarning",
    "LyapmapError",
    "ModelError",
    "StoreError",
    "__version__",
]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lyapmap' has no attribute {name!r}")
    module = importlib.import_module(_HOMES[name])
    return module if module.__name__ == f"lyapmap.{name}" else getattr(module, name)


def __dir__() -> list[str]:
    return sorted(__all__)
