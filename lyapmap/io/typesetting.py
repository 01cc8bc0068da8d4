"""Names, labels and numbers in words and as LaTeX, for tables and for figures."""

import functools
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping

from lyapmap.errors import InputError, InputWarning, suggestion

_GREEK_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi"
_GREEK_NAMES += " chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK_NAMES += " varepsilon vartheta varpi varrho varsigma varphi"
_GREEK = {name: f"\\{name}" for name in _GREEK_NAMES.split()}
# LaTeX's \epsilon and \phi are Unicode's variant forms. It has no command for a letter that looks like a Latin one.
_LETTERS = dict(zip("αβγδϵζηθικλμνξπρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩεϑϖϱςφ", _GREEK.values(), strict=True))
_LETTERS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SIGNS = {"±": r"\pm", "×": r"\times", "−": "-", "≤": r"\leq", "≥": r"\geq", "µ": r"\mu", "∞": r"\infty"}
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", '"': r"\texttt{\char34}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{sign: f"${command}$" for sign, command in (_LETTERS | _SIGNS).items()},
}
# Dollar signs open mathematics only where they hug it, so that "$5 to $10" and "$5-$10" stay prices.
_MATHEMATICS = re.compile(r"(?<![\\$])\$(?=[^\s$])((?:\\.|[^$\\])+?)(?<=\S)\$(?![\d$])")
_SPELLINGS = {
    "neimark_sacker": "Neimark-Sacker",
    "non_hyperbolic": "non-hyperbolic",
    "fold_flip": "fold-flip",
    "hopf": "Hopf",
    "fold_hopf": "fold-Hopf",
    "bogdanov_takens": "Bogdanov-Takens",
    "bautin": "Bautin",
    "double": "double eigenvalue",
    "criticality": "criticality changes",
}


def printable(text: object) -> str:
    """A file may come from anyone, and its text must not steer a terminal or a typesetter."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def in_words(kind: str) -> str:
    """The name of a class, a bifurcation or a special point."""
    return _SPELLINGS.get(kind.lower()) or kind.lower().replace("_", " ")


def _letter(word: str) -> str | None:
    return _GREEK.get(word) or _LETTERS.get(word) or (word if re.fullmatch("[A-Za-z]", word) else None)


def name_as_formula(name: str) -> str | None:
    """x_{1} for x_1 or x1, and \\beta for beta. None for a name made of words, such as growth_rate."""
    numbered = re.fullmatch(r"([^\W\d_]+)([0-9]+)", unicodedata.normalize("NFKC", name))
    base, *indices = numbered.groups() if numbered and _letter(numbered[1]) else name.split("_")
    words = [base, *indices]
    symbols = [_letter(word) or (word if re.fullmatch("[0-9]+", word) else None) for word in words]
    if not all(symbol or re.fullmatch("[A-Za-z0-9]+", word) for word, symbol in zip(words, symbols, strict=True)):
        return None
    if not indices:
        return symbols[0] or (base if len(base) == 2 else None)
    if not symbols[0] and not all(symbols[1:]):
        return None
    head, *subscripts = (symbol or rf"\mathrm{{{word}}}" for word, symbol in zip(words, symbols, strict=True))
    return f"{head}_{{{','.join(subscripts)}}}"


def number_as_formula(value: float, digits: int = 6) -> str:
    if not math.isfinite(value):
        return r"\mathrm{NaN}" if math.isnan(value) else r"\infty" if value > 0 else r"-\infty"
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    factor = {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa}\times")
    return f"{factor}10^{{{int(exponent)}}}"


@functools.lru_cache
def _is_formula(text: str) -> bool:
    """Matplotlib's parser knows only mathematics, so what it accepts cannot make LaTeX read a file."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(f"${text}$")
    except (ValueError, RecursionError):
        return False
    return True


def warn_of_unknown_labels(labels: Mapping[str, str] | None, names: Collection[str]) -> None:
    """Only a warning, as one set of labels may serve several models."""
    for name in (name for name in labels or () if name not in names):
        advice = f"there is no {name!r} to label{suggestion(name, names)}, so that label is not used."
        warnings.warn(advice, InputWarning, stacklevel=5)


class Typesetter:
    """Turns text of each kind into LaTeX. `labels` gives some names a label of their own."""

    def __init__(self, labels: Mapping[str, str] | None = None) -> None:
        if labels is not None and not (
            isinstance(labels, Mapping) and all(isinstance(label, str) for label in labels.values())
        ):
            raise InputError(
                f"labels must be a dict of names and text, such as {{'r': 'growth rate'}}, not {labels!r}."
            )
        self.labels = dict(labels or {})

    def text(self, text: object) -> str:
        """Exactly as typed."""
        escaped = "".join(_ESCAPES.get(character, character) for character in printable(text))
        return re.sub("-(?=-)", "-{}", escaped)

    def formula(self, formula: str) -> str | None:
        """A user's mathematics between dollar signs; None if it cannot be set."""
        if not _is_formula(formula):
            return None
        commands = _LETTERS | _SIGNS
        formula = "".join(f"{commands[sign]} " if sign in commands else sign for sign in formula).strip()
        return "${}$".format(re.sub(r"(?<!\\)[#%&]", r"\\\g<0>", formula).replace(r"\text{", r"\textrm{"))

    def label(self, label: str) -> str:
        """Text, in which a valid formula between dollar signs is mathematics."""
        label, result, done = printable(label), "", 0
        for match in _MATHEMATICS.finditer(label):
            if formula := self.formula(match[1]):
                before = self.text(label[done : match.start()])
                result, done = result + before + formula, match.end()
        return result + self.text(label[done:])

    def name(self, name: object) -> str:
        """The label of a variable or a parameter, or else its symbol."""
        return self.label(self.labels[str(name)]) if str(name) in self.labels else self.symbol(name)

    def symbol(self, name: object) -> str:
        """The short form of a name, for equations and lists: its label only if that is one formula."""
        if (label := _MATHEMATICS.fullmatch(self.labels.get(str(name), ""))) and (own := self.formula(label[1])):
            return own
        formula = name_as_formula(str(name))
        return f"${formula}$" if formula else self.text(name)

    def equation(self, name: object, value: float, digits: int = 6) -> str:
        symbol, number = self.symbol(name), number_as_formula(value, digits)
        # One formula is never broken across lines.
        return f"{symbol[:-1]} = {number}$" if _MATHEMATICS.fullmatch(symbol) else f"{symbol} = ${number}$"

    def equations(self, values: Mapping[str, float], digits: int = 6) -> str:
        return ", ".join(self.equation(name, value, digits) for name, value in values.items())

    def point(self, label: str) -> str:
        """The label of a fixed point in a model file, such as E_1 or prey_only."""
        return self.symbol(label) if name_as_formula(label) else self.text(re.sub(r"(?<=[^_])_(?=[^_])", " ", label))
