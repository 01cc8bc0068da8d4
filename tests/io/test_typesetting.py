import unicodedata

import pytest

from lyapmap.io.typesetting import Typesetter, number_as_formula


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *[("x", "$x$"), ("beta", r"$\beta$"), ("β", r"$\beta$"), ("Omega", r"$\Omega$"), ("dt", "$dt$")],
        *[("x_1", "$x_{1}$"), ("x12", "$x_{12}$"), ("alpha2", r"$\alpha_{2}$"), ("a_1_2", "$a_{1,2}$")],
        *[("K_max", r"$K_{\mathrm{max}}$"), ("gain_mu", r"$\mathrm{gain}_{\mu}$"), ("x₁", "$x_{1}$")],
        *[("weight", "weight"), ("growth_rate", r"growth\_rate"), ("_a", r"\_a"), ("a_", r"a\_"), ("ж", "ж")],
    ],
)
def test_names(name, expected):
    assert Typesetter().name(name) == expected


def test_each_greek_letter_gets_its_own_command():
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
        word = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        assert Typesetter().name(letter).replace("var", "") == f"$\\{word if letter.islower() else word.title()}$"


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"rate $\beta_1$ (5%)", r"rate $\beta_1$ (5\%)"),
        ("$α^2$ & β", r"$\alpha ^2$ \& $\beta$"),
        ("$5 to $10", r"\$5 to \$10"),
        (r"$\input{secret}$", r"\$\textbackslash{}input\{secret\}\$"),
        ("a^b\n--", r"a\textasciicircum{}b -{}-"),
    ],
)
def test_labels(label, expected):
    assert Typesetter().label(label) == expected


def test_numbers():
    numbers = [0.25, -0.0, 1e-6, -1e9, 2.5e-7, float("-inf")]
    expected = ["0.25", "0", "10^{-6}", "-10^{9}", r"2.5\times10^{-7}", r"-\infty"]
    assert list(map(number_as_formula, numbers)) == expected
