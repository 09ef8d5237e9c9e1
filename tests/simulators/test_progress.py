import pytest

from simulators import progress
from simulators.progress import Progress, duration_text


@pytest.fixture
def lines_of(monkeypatch):
    """Follow a job on a made-up clock, from the work done at each second. Return its lines by their seconds."""

    def follow(work_done):
        clock, lines = [0], {}
        monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
        job = Progress(lambda line: lines.update({clock[0]: line}), work_done[-1], "draws")
        for clock[0], done in enumerate(work_done[:-1]):
            job.update(done)
        return lines

    return follow


def test_a_short_job_says_nothing(lines_of):
    assert lines_of([0, 10, 20, 30]) == {}


def test_a_steady_job_gives_its_true_time_left_about_once_a_minute(lines_of):
    lines = lines_of(range(0, 7201, 2))
    assert lines[5] == "10 of 7,200 draws done; about 60 min left"
    assert 60 <= len(lines) <= 70
    assert all(line.endswith(f"about {duration_text(3600 - second)} left") for second, line in lines.items())


def test_a_slow_start_is_forgotten(lines_of):
    lines = lines_of([*range(60), *range(60, 60_061, 100)])  # a hundred times as fast after a minute; 660 s in all
    later = {second: line for second, line in lines.items() if second > 200}
    assert len(later) > 5
    assert all(line.endswith(f"about {duration_text(660 - second)} left") for second, line in later.items())


def test_no_time_left_is_guessed_before_any_work_is_done(lines_of):
    assert lines_of([0] * 6 + [4])[5] == "0 of 4 draws done after 5 s"


def test_work_under_way_counts_and_a_name_brings_no_control_character(monkeypatch):
    times, lines = iter([0, 40]), []
    monkeypatch.setattr(progress, "monotonic", lambda: next(times))
    job = Progress(lines.append, 8, "regions")
    job.under_way = 3.0  # four workers: half the work is done when the first region finishes
    job.report(1, "São\x1b[2J\nTomé")
    assert lines == ["1 of 8 regions done (São [2J Tomé); about 40 s left"]


def test_no_time_left_is_guessed_for_work_that_is_overdue(monkeypatch):
    times, lines = iter([0, 240]), []
    monkeypatch.setattr(progress, "monotonic", lambda: next(times))
    job = Progress(lines.append, 3, "regions")
    job.under_way, job.is_overdue = 0.9, True
    job.report(2)
    assert lines == ["2 of 3 regions done after 4 min; what is left is taking longer than the others did"]


def test_durations_are_rounded_to_a_fitting_unit():
    assert list(map(duration_text, (0.2, 89, 600, 9000, 864_000))) == ["1 s", "89 s", "10 min", "2.5 hours", "10 days"]
