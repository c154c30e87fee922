import time

from leakloc.cli import progress_display


def logged(capsys, steps):
    """Return the lines of work that reports these steps, one a second."""
    now = [0]
    log = progress_display.Log(lambda: now[0])
    for now[0], step in enumerate(steps):
        log.update(*step)
        log.refresh()
    return capsys.readouterr().err.splitlines()


def test_short_work_leaves_nothing_in_a_log(capsys):
    assert logged(capsys, [("Reading", 0, 1), ("Solving", 0, 2), ("Solving", 1, 2), ("Solving", 2, 2)]) == []


def test_long_work_gives_the_time_left_now_and_then(capsys):
    lines = logged(capsys, [("Reading", 0, 1)] * 2 + [("Solving", done, 300) for done in range(301)])
    assert lines[0] == "Solving: 1 %, about 5 min left"
    assert lines[-1] == "Solving: 86 %, about 42 s left"
    assert len(lines) == 8


def test_a_stage_that_starts_again_is_timed_anew(capsys):
    steps = [("Solving", done, 10) for done in (0, 5, 9, 0, 1, 2)]
    assert logged(capsys, steps) == ["Solving: 20 %, about 8 s left"]


def test_one_long_step_is_named_while_it_runs(capsys, monkeypatch):
    monkeypatch.setattr(progress_display, "FIRST_LINE_S", 0)
    with progress_display.progress_bar() as progress:
        progress("Solving", 0, 1)
        for _ in range(600):
            if printed := capsys.readouterr().err:
                break
            time.sleep(0.05)
    assert printed.startswith("Solving: 0 %")
