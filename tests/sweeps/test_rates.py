"""The measurement by which "auto" chooses."""

from lyapmap.sweeps import rates


def test_a_rate_is_measured_once_and_a_damaged_record_again(monkeypatch, tmp_path):
    monkeypatch.setenv("LYAPMAP_CACHE", str(tmp_path))
    cells = iter(range(1, 9))
    monkeypatch.setattr(rates, "measured_rate", lambda **options: rates.Rate(next(cells), 1, 1, 1))
    assert [rates.remembered_rate(None, "float64", threads).cells for threads in (1, 1, 2)] == [1, 1, 2]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-3])
    assert rates.remembered_rate(None, "float64", 1).cells == 3
