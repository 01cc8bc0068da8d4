"""No result depends on what a table's memory held before: on the CPU, and on the device path."""

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.kernels.cpu import backend
from lyapmap.kernels.gpu import table
from lyapmap.kernels.language import plan
from tests.cases import LINE_OF_EQUILIBRIA, assert_same_bits
from tests.test_bits import CASES, DIGESTS, digest


@pytest.fixture
def poison(monkeypatch):
    """Call it with the number that every new table is to be filled with."""
    on_cpu, on_device = backend._CpuTable.__init__, table.DeviceTable.__init__

    def install(value):
        def cpu_table(self, *arguments):
            on_cpu(self, *arguments)
            self._fields[...] = self._block[...] = value

        def device_table(self, program, *arguments):
            on_device(self, program, *arguments)
            assert self._table[0] is self._workspace.send(
                "table", [np.full(program.height * self._table[1], value)], self._real
            )

        monkeypatch.setattr(backend._CpuTable, "__init__", cpu_table)
        monkeypatch.setattr(table.DeviceTable, "__init__", device_table)

    return install


@pytest.mark.parametrize("value", [np.nan, 1, -7])
def test_on_the_cpu(poison, value):
    poison(value)
    assert {name: digest(name) for name in CASES} == DIGESTS


@pytest.mark.parametrize("name", ["follow", "lost species", "limit cycles", "forced flow", "multistability"])
def test_on_a_device(poison, double, name):
    double()
    for value in (np.nan, 1):
        poison(value)
        assert digest(name, backend="cuda") == DIGESTS[name]


def on_a_line(poison, value):
    poison(value)
    return lm.sweep(LINE_OF_EQUILIBRIA, {"ga": np.linspace(0.25, 0.55, 16)}, backend="cpu")


def test_a_line_of_equilibria(poison):
    assert_same_bits(on_a_line(poison, 0), on_a_line(poison, 1))


def test_poison_shows_where_fields_get_no_first_value(poison, monkeypatch):
    clean, original = digest("populations"), backend._CompiledPlan
    monkeypatch.setattr(backend, "_plans", {})
    monkeypatch.setattr(
        backend,
        "_CompiledPlan",
        lambda whole: original(
            plan.Plan(
                whole.program,
                tuple(step._replace(repeats=0) if step is plan.INITIALISE else step for step in whole.steps),
            )
        ),
    )
    poison(1)
    assert digest("populations") != clean
