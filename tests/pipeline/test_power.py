from dataclasses import replace

import numpy as np
import pytest

from leakloc.errors import ReadingsError
from leakloc.pipeline import Pipe, power
from leakloc.pipeline.harmonics import power_spectra
from leakloc.pipeline.timing import Station
from pipeline_support import PUMPED_MAIN, as_csv, pumped_main_record


def test_the_harmonics_of_a_known_power():
    time = np.arange(200) / 100
    watts = 1000 + 80 * np.cos(np.pi * time) + 60 * np.sin(3 * np.pi * time)
    spectra = power_spectra(Station(0, time, watts / (998.2 * 9.80665), np.full(200, 1000.0)), 2)
    # The paper divides by the period, which halves the amplitudes.
    assert spectra.cosine_w[0, :4] == pytest.approx([1000, 40, 0, 0], abs=1e-6)
    assert spectra.sine_w[0, :4] == pytest.approx([0, 0, 0, 30], abs=1e-6)
    assert (spectra.coefficient[0], spectra.distortion[0]) == pytest.approx((0.75, 0.03))


@pytest.mark.parametrize("probes", [(500,), (0,), (2000,), (0, 2000)])
@pytest.mark.parametrize("leak_m", [300, 1500])
def test_a_leak_that_opens_is_timed_from_either_side(probes, leak_m):
    pipe = replace(PUMPED_MAIN, sensor_position_m=probes[0])
    finding = power(pipe, pumped_main_record(leak_m, probes=probes, noise=0.002))
    assert finding.position_m == pytest.approx(leak_m, abs=10)
    assert finding.flow_lps == pytest.approx(5.5, rel=0.15)
    assert finding.details["distortion"] > 5 * finding.details["baseline_distortion"]


def test_steady_flow_is_no_leak_with_or_without_a_reference():
    record, reference = (pumped_main_record(noise=0.005, seed=seed) for seed in (0, 1))
    assert power(PUMPED_MAIN, record).verdict == power(PUMPED_MAIN, record, reference=reference).verdict == "no_leak"
    assert power(PUMPED_MAIN, pumped_main_record()).to_dict()["details"]["distortion_coefficient"] is None


def test_a_closing_valve_is_no_leak():
    finding = power(PUMPED_MAIN, pumped_main_record(closure_start_s=5, closure_time_s=0.1, velocity_m_s=0.2))
    assert finding.verdict == "unexplained"
    assert "valve" in finding.warnings[0]


def test_a_draw_at_the_far_end_is_not_placed_at_the_near_end():
    record = pumped_main_record(1990, probes=(0,), noise=0.002, leak_opening_s=0.3)
    assert power(replace(PUMPED_MAIN, sensor_position_m=0), record).verdict == "unexplained"


@pytest.mark.parametrize("referenced", [False, True])
def test_a_record_that_missed_the_first_wave_gives_no_position(referenced):
    reference = pumped_main_record(noise=0.002) if referenced else None
    finding = power(PUMPED_MAIN, pumped_main_record(800, noise=0.002, leak_start_s=0.0), reference=reference)
    assert "disturbed from its start" in finding.warnings[0]


def test_a_slow_or_short_record_says_what_to_record():
    ones = np.ones(300)
    record = as_csv(time_s=np.arange(300) / 10, pre1=ones, pre2=ones, flow1=ones, flow2=ones)
    with pytest.raises(ReadingsError, match=r"10 Hz is too slow.*need 185 Hz"):
        power(Pipe(length_m=144, diameter_mm=42, wave_speed_m_s=1300), record)
    with pytest.raises(ReadingsError, match="too short"):
        power(PUMPED_MAIN, as_csv(time_s=np.arange(300) / 100, head_m=ones, flow_lps=ones))
