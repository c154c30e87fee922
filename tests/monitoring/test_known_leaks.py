"""What the monitor passes on of a leak, and what it allows for beside one."""

import json

import numpy as np
import pytest

from leakloc.monitoring.fit import Change
from leakloc.results.alarm import Alarm
from leakloc.street.crew import CrewReport, after_reports
from leakloc.street.search import search_for
from monitor_support import bundled, day, quiet_days


def test_an_alarm_passes_every_pipes_probability_to_the_crew(model):
    series = bundled("series")[: day(3)]
    alarm = model.monitor(series[series.columns[::8]])[0]
    plain = json.loads(json.dumps(alarm.to_dict()))
    assert Alarm.from_dict(plain) == alarm
    assert sum(alarm.latest.candidates.values()) == pytest.approx(1, abs=1e-4)
    assert set(alarm.latest.candidates) > set(alarm.latest.search_area.pipes)
    searched = CrewReport("nothing_found", [alarm.latest.pipe])
    assert not after_reports(search_for(plain, model.network, ""), [searched], model.network).warnings


def test_each_days_search_follows_its_night(model):
    assert {time[11:13] for time, _ in model.monitor(quiet_days(4)).leakage} == {"05"}


def test_allowing_for_a_further_change_adds_its_covariance():
    rng = np.random.default_rng(0)
    root, further = rng.normal(size=(5, 5)), rng.normal(size=(2, 3))
    change, covariance = Change(rng.normal(size=5), root @ root.T), further.T @ further
    allowed = change.allowing(covariance)
    assert np.linalg.inv(allowed.precision) == pytest.approx(
        np.linalg.inv(change.precision) + np.pad(covariance, (0, 2))
    )
    estimates = [np.linalg.solve(each.precision, each.information) for each in (change, allowed)]
    assert estimates[1] == pytest.approx(estimates[0])
