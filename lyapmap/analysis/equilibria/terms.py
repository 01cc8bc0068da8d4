"""What the same things are called for a map and for a flow."""

from dataclasses import dataclass

from lyapmap.models.model import Flow, Map


@dataclass(frozen=True)
class Terms:
    model: str
    point: str
    points: str
    eigenvalue: str
    an_eigenvalue: str
    neutral: int  # the eigenvalue of a direction in which nothing moves
    border: str  # of stability, in the complex plane
    leading: str  # the variable that says how far the least stable eigenvalue is out
    leading_meaning: str
    pair: str  # the bifurcation at which a complex pair crosses the border
    double_neutral: str  # the point at which that pair has become two neutral eigenvalues with one eigenvector
    pair_end: str  # the `ends` of that bifurcation's curve where the pair becomes real
    pair_degeneracy: str  # the mark on that curve where the first Lyapunov coefficient is zero
    angle_advice: str
    idle_columns: tuple[str, ...]  # that tables leave out


OF_A_MAP = Terms(
    model="map",
    point="fixed point",
    points="fixed points",
    eigenvalue="multiplier",
    an_eigenvalue="a multiplier",
    neutral=1,
    border="unit circle",
    leading="spectral_radius",
    leading_meaning="largest modulus of a multiplier",
    pair="neimark_sacker",
    double_neutral="strong resonance 1:1",
    pair_end="resonance",
    pair_degeneracy="criticality",
    angle_advice="reduce angles with mod",
    idle_columns=("frequency",),
)
OF_A_FLOW = Terms(
    model="flow",
    point="equilibrium",
    points="equilibria",
    eigenvalue="eigenvalue",
    an_eigenvalue="an eigenvalue",
    neutral=0,
    border="imaginary axis",
    leading="spectral_abscissa",
    leading_meaning="largest real part of an eigenvalue",
    pair="hopf",
    double_neutral="Bogdanov-Takens point",
    pair_end="bogdanov_takens",
    pair_degeneracy="bautin",
    angle_advice="declare its angles",
    idle_columns=("period", "phase"),
)


def terms_of(model: Map) -> Terms:
    return OF_A_FLOW if isinstance(model, Flow) else OF_A_MAP
