import math
from pathlib import Path

import pytest

import lyapmap as lm


@pytest.mark.parametrize(
    ("name", "multiplier"), [("every_key", 2 - 3.9 + 1.5), ("flow", 1 - 0.25**0.5 / math.gamma(1.5))]
)
def test_a_released_model_file_still_means_the_same(name, multiplier):
    result = lm.lyapunov(Path(__file__).parent / "samples" / f"{name}.toml")
    assert result.mle.item() == pytest.approx(math.log(abs(multiplier)), abs=1e-12)
