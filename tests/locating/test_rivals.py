"""The odds of what else may explain the readings."""

import numpy as np
import pandas as pd

import leakloc
from leakloc.inference import settings
from locating_support import Field, field_model
from monitor_support import bundled


def test_more_demand_is_less_like_a_leak_at_the_weekend(estate_folder):
    week = bundled("reference").iloc[:, ::8]
    busier = 0.7 * week.at_time("15:00").mean() + 0.3 * week.at_time("08:00").mean()
    times = pd.DatetimeIndex(["2025-03-07 15:00", "2025-03-08 15:00", "2025-03-09 15:00"], name="time")
    friday, saturday, sunday = leakloc.load(estate_folder).locate(pd.DataFrame([busier] * 3, times))
    assert max(saturday.leak_probability, sunday.leak_probability) < friday.leak_probability / 3


def test_a_sensor_is_blamed_beside_a_leak_only_with_a_clear_lead(monkeypatch):
    rows = Field(seed=2).rows(200, "P23", 0.4, 1.0)
    rows[:, 5] += np.linspace(0.05, 0.15, 200)
    blamed = [sum(bool(result.set_aside) for result in field_model().locate(rows, verify=False))]
    monkeypatch.setattr(settings, "CLEAR_LEAD", 0.0)
    blamed.append(sum(bool(result.set_aside) for result in field_model().locate(rows, verify=False)))
    assert 0 < blamed[0] < blamed[1]
