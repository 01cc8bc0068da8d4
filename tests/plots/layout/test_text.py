import io

import matplotlib.pyplot as plt
import pytest

import lyapmap as lm
from lyapmap.plots.layout.text import FigureText
from tests.plots.measuring import legend_of

AWKWARD = ["_first", "$5 to $10", "$5-$10", r"a\b^c_d 50% & #1 {x} ~", r"$\broken{$", "one $", r"\$", "$$x$$"]
FLOW = """
[equations]
x = "r*x*(1 - x)"
[params]
r = 2
[initial]
x = 0.1
[labels]
x = 'prey $N_t$'
r = '$\\rho$'
"""


@pytest.mark.parametrize("text", AWKWARD)
def test_text_that_is_no_formula_is_drawn_as_typed(text):
    """Matplotlib draws the expected picture with its reading of formulas switched off."""
    pictures = []
    for source, parse_math in ((FigureText().label(text), True), (text, False)):
        figure = plt.figure(figsize=(3, 0.3))
        figure.text(0, 0.3, source, parse_math=parse_math)
        figure.savefig(raw := io.BytesIO(), format="raw")
        pictures.append(raw.getvalue())
    assert pictures[0] == pictures[1]


def test_awkward_text_reaches_every_place(pictures, tmp_path):
    orbit = pictures["series"][0].assign_attrs(model_name="$x$")
    figure = lm.plot(orbit, labels={"x": "_first", "y": "C:\\$y$ and\\"}, xlabel=AWKWARD[3])
    figure.savefig(tmp_path / "a.svg")
    assert legend_of(figure.axes[1])[0] == "_first" and figure.get_suptitle().startswith(r"\$x\$: $a = 1.4$")


def test_labels_of_a_model_file_survive_discretisation_and_control(tmp_path):
    (tmp_path / "flow.toml").write_text(FLOW)
    stepped = lm.discretize(tmp_path / "flow.toml", "exponential")
    (tmp_path / "map.toml").write_text(lm.control.hybrid(stepped).to_toml())
    for model in (lm.control.feedback(stepped), lm.control.exponential(stepped), tmp_path / "map.toml"):
        assert lm.load_model(model).labels == {"x": "prey $N_t$", "r": r"$\rho$"}
    figure = lm.plot(lm.orbit(tmp_path / "map.toml", steps=3))
    assert figure.axes[1].get_ylabel() == "prey $N_t$" and r"$\rho = 2$" in figure.get_suptitle()
    with pytest.raises(lm.ModelError, match="labels: map has no variable or parameter 'X'"):
        lm.Map({"x": "x"}, labels={"X": "prey"})


def test_a_long_name_beats_the_models_label_and_the_option_beats_both():
    model = lm.Map.from_dict(lm.load_model("henon").to_dict() | {"labels": {"a": "fold", "b": "shrink"}})
    result = lm.sweep(model, {"a": [0, 1], "b": [0.1, 0.2]}, steps=50)
    result["b"].attrs["long_name"], result["mle"].attrs["long_name"] = "area factor", r"$\lambda_1$"
    ax = lm.plot(result, "mle")
    assert [ax.get_xlabel(), ax.get_ylabel(), ax.figure.axes[1].get_ylabel()] == ["fold", "area factor", r"$\lambda_1$"]
    assert lm.plot(result, "mle", labels={"b": "mine"}).get_ylabel() == "mine"


def test_under_usetex_text_is_escaped_for_latex():
    with plt.rc_context({"text.usetex": True}):
        assert FigureText().label("_a 5% & $") == r"\_a 5\% \& \$"
