"""Ordinary telemetry gives no false all-clear, and an all-clear says what it rests on."""

import numpy as np
import pandas as pd
import pytest

import leakloc
from district_support import SENSORS, days, district_model, modulated, network, text, trained
from monitor_support import day
from spur_support import BURST, burst_on_the_spur, spur_model, spur_readings


def window(model, readings, **options):
    return model.locate(readings, window=True, **options)[0]


def test_a_burst_is_found_while_the_inlet_meter_is_logged_as_zero():
    night = spur_readings(5, {"J12": lambda days: BURST * (days > 3.9)})[day(4) : day(4.25)].copy()
    night.iloc[3:9, -1] = 0.0
    result = window(spur_model(), night)
    assert (result.verdict, result.set_aside) == ("leak", ("FEED",))
    assert result.flow_lps == pytest.approx(1.5, rel=0.2)
    assert "in 6 of 13 rows" in result.warnings[0]


def test_a_meter_at_zero_is_believed_where_the_loggers_have_no_pressure():
    dry = spur_readings(4.1)[day(4) :] * 0.002
    dry["FEED"] = 0.0
    result = window(spur_model(), dry)
    assert "FEED" not in result.set_aside
    assert not (result.verdict == "no_leak" and result.conclusive)


def test_a_frozen_feed_is_no_all_clear():
    readings = days(10, 1, supply=modulated)
    readings.iloc[:] = readings.iloc[4].to_numpy()
    for result in (window(district_model(), readings), district_model().locate(readings)[4]):
        assert (result.verdict, result.conclusive) == ("unexplained", False)
        assert sum("stay the same" in text or "stuck" in text for text in result.warnings) == 1


def test_an_all_clear_names_its_sensors_its_time_and_its_references_age():
    result = window(district_model(), days(10, 1, supply=modulated).drop(columns=["J12", "J23"]))
    basis = result.rests_on
    assert (result.verdict, basis.missing, basis.gaps) == ("no_leak", ("J12", "J23"), ())
    assert basis.reference_age_days == pytest.approx(7, abs=0.1)  # from noon of the third day
    assert result.to_dict()["rests_on"]["missing"] == ["J12", "J23"]
    assert result.summary().endswith(
        "This rests on 9 of the 11 sensors (not J12, J23) from 2025-03-10 00:00:00 to 2025-03-10 23:30:00, "
        "and on a reference from about 7 days before."
    )


def test_a_gap_and_an_old_reference_are_named():
    readings = days(10, 1, supply=modulated)
    readings = pd.concat([readings[:10], readings[34:]]).shift(freq="728D")
    gap, old = window(district_model(), readings).warnings[-2:]
    assert "no readings from 2027-03-08 04:30:00 to 2027-03-08 17:00:00" in gap
    assert "a reference from about 2.0 years before" in old


@pytest.mark.parametrize("bore_mm", [45, 35])
def test_a_logger_is_not_blamed_for_a_burst_on_its_narrow_spur(bore_mm):
    result = window(spur_model(), burst_on_the_spur(bore_mm)[day(6) : day(7)])
    assert (result.verdict, result.pipe, result.set_aside, result.beside_loggers) == ("leak", "SPUR", (), ("END",))


def test_a_logger_that_falls_is_still_blamed_when_the_burst_is_elsewhere():
    readings = spur_readings(5, {"J01": lambda days: BURST * (days > 3.9)})[day(4) :].copy()
    readings["END"] -= 4.0
    result = window(spur_model(), readings)
    assert (result.verdict, result.set_aside, result.beside_loggers) == ("leak", ("END",), ())
    assert "SPUR" not in result.search_area.pipes


def test_a_logger_off_its_tapping_gets_one_diagnosis():
    readings = days(10, 1, supply=modulated)
    readings["J12"] = 0.31 + np.arange(48) % 2 / 100  # which is also about its pressure in MPa
    (warning,) = window(district_model(), readings).warnings
    assert warning.startswith("Sensor J12 reads zero")


def test_a_model_that_lacks_an_export_says_so_and_is_sure_of_nothing(tmp_path):
    loggers = [sensor for sensor in SENSORS if "kind" not in sensor]
    real = text("[RESERVOIRS]\nR 50\n[VALVES]\nINLET IN OUT 150 TCV 1")
    drawn = real.replace("W 10 -1", "W 10 -25")  # as if a works had been drawn without the main that it feeds
    trained(days(1, 4, inp=real)[[sensor["tag"] for sensor in loggers]], drawn, loggers).save(tmp_path / "model")
    model = leakloc.load(tmp_path / "model")
    (note,) = [note for note in model.describe()["notes"] if "The model does not fit its readings" in note]
    assert "junction W" in note and "lacks an export" in note
    quiet, burst = (window(model, days(6, 1, leak, inp=real)) for leak in (None, ("J11-J12", 3.0)))
    assert (quiet.verdict, quiet.conclusive, burst.verdict, burst.leak_probability) == ("no_leak", False, "leak", 0.85)
    assert any("does not fit" in text for text in burst.warnings)
    assert any("does not fit" in text for text in model.monitor(days(6, 1, inp=real)).warnings)


def test_a_model_that_fits_is_not_doubted():
    assert district_model().trained.baseline.misfit is None


def test_a_pressure_driven_zone_that_is_shut_at_night_is_calibrated_as_supplied():
    extra = (
        "DEMAND MODEL PDA\nREQUIRED PRESSURE 10\n[STATUS]\nMAIN Closed\n[CONTROLS]\nLINK MAIN OPEN AT CLOCKTIME 6 AM"
    )
    drawn = text(extra=f"{extra}\nLINK MAIN CLOSED AT CLOCKTIME 2 PM").replace("W 10 -1", "W 10 0")
    readings = days(1, 3).between_time("06:00", "13:30").drop(columns="WELL")
    inspection = leakloc.inspect(network(drawn), sensors=[*SENSORS[:9], SENSORS[10]], readings=readings)
    assert max(series.to_dict()["rmse"] for series in inspection.sensors) < 2  # of 40 m
