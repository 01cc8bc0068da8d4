import pytest

import lyapmap as lm
from lyapmap.models.loading import builtin_names

GREEK = """# a comment with “quotes” and it's fine
name = "Ricker é"
[equations]
ξ = "ξ*exp(α*(1 - ξ)) - µ"
[params]
α = 2.5
μ = -0.01
[initial]
ξ = "1/2"
"""


def load(tmp_path, content):
    path = tmp_path / "model.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return lm.load_model(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_as_editors_save_it(tmp_path, encoding, line_end):
    model = load(tmp_path, GREEK.replace("\n", line_end).encode(encoding))
    assert (model.name, model.variables, dict(model.params)) == ("Ricker é", ("ξ",), {"α": 2.5, "μ": -0.01})


def test_as_a_word_processor_pastes_it(tmp_path):
    pasted = GREEK.replace('"ξ*exp(α*(1 - ξ)) - µ"', "“ξ×exp(α·(1 – ξ)) − µ”").replace("= -", "=\u00a0−")
    pasted = f"```toml\n{pasted}\u200b\n```\n"
    expected = 0.5 * 2.718281828459045**1.25 + 0.01
    assert lm.orbit(load(tmp_path, pasted), steps=1)["ξ"].values == pytest.approx([0.5, expected], rel=1e-15)


def test_a_pasted_label_keeps_its_backslash_and_gets_whole_accents(tmp_path):
    assert load(tmp_path, GREEK + "[labels]\nα = ‘e\u0301 $\\rho$’").labels == {"α": "\u00e9 $\\rho$"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('name = "é"'.encode("cp1252"), "line 1 is not UTF-8"),
        ("[equations]\nx = r*x", r"line 2.*go in quotes"),
        ('[equations]\nx = "r*x"\n[params]\nr = 3,5', "decimal sign is a point"),
        ("[params]\nA = 0.1;", "semicolon"),
        ('[equations]\nx = "r*x";', "semicolon"),
        ("populations = True", "true or false, in lower case"),
        ("[params]\nA = 0.1 % per day", "comment begins with #"),
        ("[params]\nA: 0.1", "Put = between"),
        ("[plane]\nr = 2.5:4", r"range as \[low, high\]"),
        ('[equations]\nx = "A*x"\n[params]\nK = 2\nA = "K/20"', r"Move A from \[params\] to \[definitions\]"),
        ("[equations]\nx_{n+1} = r x_n (1 - x_n)", r"LaTeX. Write it plainly, as r\*x\*\(1 - x\)"),
        ('[equations]\nx = "\\frac{1}{x}"', "LaTeX. Write it plainly, as 1/x"),
        ('[equations]\nx = "\\alpha*x"', r"LaTeX. Write it plainly, as alpha\*x"),
        ('[labels]\nx = "$\\lambda$"', "single quotes"),
        ('[equations]\nx(n+1) = "x"', "Write x alone"),
        ('[equations]\nx\' = "x"', "name alone"),
        ('[equation]\nx = "x"', "did you mean 'equations'"),
        ("", r"no \[equations\]"),
        ('[equations]\nx = "x"\n[params]\nr = nan', "must be finite"),
        pytest.param("a = " + "[" * 5000, "too deeply nested", id="nesting"),
        pytest.param("#" * 300_000, "at most 256 KiB", id="size"),
    ],
)
def test_bad_files_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(lm.ModelError, match=f"model.toml: .*{message}"):
        load(tmp_path, content)


def test_unknown_names_and_paths(tmp_path):
    with pytest.raises(lm.ModelError, match=r"unknown model 'henan' \(did you mean 'henon'\?\)"):
        lm.load_model("henan")
    with pytest.raises(lm.ModelError, match=r"unknown model 'ricker'\. Built in"):  # ricker_harvest is another model
        lm.load_model("ricker")
    with pytest.raises(lm.ModelError, match="no model file"):
        lm.load_model(tmp_path / "absent.toml")
    with pytest.raises(lm.ModelError, match="cannot read"):
        lm.load_model(tmp_path)


@pytest.mark.parametrize("name", builtin_names())
def test_built_in_models_are_complete_ordinary_files(tmp_path, name):
    model = lm.load_model(name)
    assert model.name == name and model.citation and model.description
    assert load(tmp_path, model.to_toml()).to_dict() == model.to_dict()
    assert set(model.initial) == set(model.variables) and len(model.plane) == min(
        2, model.dimension + len(model.params) - 1
    )
