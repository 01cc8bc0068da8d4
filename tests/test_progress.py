import logging

import pytest

from lyapmap import progress


@pytest.fixture
def run(monkeypatch, caplog):
    """Do work in equal parts on a clock of its own, and return the reports."""

    def reports(parts, seconds_each, set_up=0):
        now = [0.0]
        monkeypatch.setattr(progress, "monotonic", lambda: now[0])
        monkeypatch.setattr(progress._Setup, "ended", -1)
        with caplog.at_level(logging.INFO, "lyapmap"), progress.long_work("counting", 2 * parts) as work:
            now[0] += set_up
            for _ in range(parts):
                now[0] += seconds_each
                work.advance(2)
        return caplog.messages

    return reports


def test_quick_work_says_nothing(run):
    assert run(100, 0.02) == []


def test_long_work_reports_after_a_few_seconds_and_then_now_and_then(run):
    assert run(25, 1) == [
        "counting: 12% done, about 22 s left",
        "counting: 52% done, about 12 s left",
        "counting: 92% done, about 2 s left",
    ]


def test_hours_of_work_give_few_reports_in_a_fitting_unit(run):
    reports = run(10_800, 1)
    assert reports[0] == "counting: 0% done, about 3 h left"
    assert reports[-1].endswith(" min left")
    assert len(reports) < 50


def test_compiling_is_not_taken_for_the_pace_of_the_work(run):
    assert run(100, 0.2, set_up=4)[0] == "counting: 5% done, about 19 s left"


def test_a_pause_for_compiling_within_the_work_is_not_taken_for_its_pace(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress._Setup, "ended", -1)
    with caplog.at_level(logging.INFO, "lyapmap"), progress.long_work("counting", 600) as work:
        for part in range(600):
            now[0] += 5 if part == 2 else 0.1
            if part == 2:
                progress.note_setup()
            work.advance(1)
    assert caplog.messages[0] == "counting: 1% done, about 59 s left"


def test_work_in_slow_parts_reports_after_the_first(run):
    assert run(3, 20)[0] == "counting: 33% done, about 40 s left"
