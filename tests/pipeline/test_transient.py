import json
from dataclasses import replace

import numpy as np
import pytest

from leakloc.errors import InputError, ReadingsError
from leakloc.pipeline import Finding, Pipe, locate
from leakloc.pipeline.eemd import decompose, hilbert_spectrum
from leakloc.pipeline.transient import combine_tests
from pipeline_support import COPPER, MAIN, PLASTIC, area_for_echo, as_csv, closure_trace, random_test, trace_file

LEAK = [(45, area_for_echo(COPPER, 0.2))]
LEAK_M = 37.24 * 45 / 120


@pytest.mark.parametrize(("method", "tolerance"), [("inverse", 0.004), ("eemd", 0.015)])
def test_a_leak_is_placed_although_the_stated_wave_speed_is_off(method, tolerance):
    trace, position = random_test(PLASTIC, 2)
    finding = locate(PLASTIC, trace, method=method)
    assert finding.verdict == "leak"
    assert finding.position_m == pytest.approx(position, abs=tolerance * PLASTIC.length_m)
    assert finding.position_interval_m[0] <= position <= finding.position_interval_m[1]
    assert json.loads(json.dumps(finding.to_dict(), allow_nan=False))["evidence"][0]["series"][0]["y"]


def test_the_inverse_fit_recovers_the_size_the_speed_and_the_closure():
    finding = locate(COPPER, trace_file(COPPER, LEAK, speed_ratio=0.92))
    assert finding.effective_area_mm2 == pytest.approx(LEAK[0][1], rel=0.03)
    assert finding.flow_lps == pytest.approx(LEAK[0][1] * np.sqrt(2 * 9.81 * 25) / 1000, rel=0.03)
    assert finding.wave_speed_m_s == pytest.approx(0.92 * 1305, rel=0.003)
    assert finding.details["closure_time_s"] == pytest.approx(0.08 * 2 * 37.24 / 1305 / 0.92, rel=0.1)


@pytest.mark.parametrize("method", ["inverse", "eemd"])
@pytest.mark.parametrize("share", [0.9, 1.12])
def test_a_wrong_length_is_flagged_and_the_interval_still_holds_the_leak(method, share):
    finding = locate(replace(COPPER, length_m=share * COPPER.length_m), trace_file(COPPER, LEAK), method=method)
    assert finding.position_interval_m[0] < LEAK_M < finding.position_interval_m[1]
    assert "Check length_m" in finding.warnings[-1] and "it is 37." in finding.warnings[-1]


@pytest.mark.parametrize("speed_ratio", [0.97, 1.03])
def test_a_wave_speed_that_is_as_far_off_as_usual_is_not_flagged(speed_ratio):
    assert not locate(COPPER, trace_file(COPPER, LEAK, speed_ratio=speed_ratio), method="eemd").warnings


# A leak beside the tank could mimic the solvers' differences, one beside the valve creep, and creep an early echo.
@pytest.mark.parametrize(
    ("method", "pipe", "seed"), [("inverse", COPPER, 4), ("inverse", PLASTIC, 1024), ("eemd", PLASTIC, 12)]
)
def test_an_intact_pipe_has_no_leak(method, pipe, seed):
    finding = locate(pipe, random_test(pipe, seed)[0], method=method)
    assert (finding.verdict, finding.position_m, finding.flow_lps) == ("no_leak", None, None)


def test_a_large_leak_near_the_tank_is_not_taken_for_the_tank():
    finding = locate(COPPER, trace_file(COPPER, [(12, area_for_echo(COPPER, 1.0))]))
    assert finding.position_m == pytest.approx(3.724, abs=0.5)
    assert finding.position_interval_m[0] < 3.724 < finding.position_interval_m[1]


def test_a_small_leak_near_the_valve_is_not_taken_for_its_mirror_image():
    trace, position = random_test(MAIN, 27)
    assert locate(MAIN, trace).position_m == pytest.approx(position, abs=4)


def test_two_large_leaks_are_not_passed_off_as_one():
    finding = locate(COPPER, trace_file(COPPER, [(node, area_for_echo(COPPER, 0.4)) for node in (30, 95)]))
    assert (finding.verdict, finding.position_m) == ("unexplained", None)
    assert "several leaks" in finding.warnings[0]


def test_a_drifting_gauge_hides_no_leak_and_hum_makes_none():
    time, head = closure_trace(COPPER, [(70, area_for_echo(COPPER, 0.12))])
    assert locate(COPPER, as_csv(time_s=time, head_m=head - 3 * time)).position_m == pytest.approx(21.72, abs=0.3)
    time, head = closure_trace(COPPER)
    humming = as_csv(time_s=time, head_m=head + 0.1 * np.sin(314 * time))
    assert locate(COPPER, humming, method="eemd").verdict == "no_leak"


def test_a_loggers_units_gaps_spikes_and_order_do_no_harm():
    time, head = closure_trace(COPPER, LEAK)
    head[[20, 300]], head[[310, 311]] = 500, np.nan
    trace = as_csv(time_ms=1000 * time[::-1] + 5e6, pressure_bar=np.round(head[::-1] / 10.197, 3))
    finding = locate(COPPER, trace, method="eemd")
    assert (finding.position_m, finding.details["rise_m"]) == pytest.approx((LEAK_M, 10), abs=0.2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t, h: (t, np.resize(h[:190], len(h))), "no valve closure"),
        (lambda t, h: (t, np.full_like(h, 20)), "no valve closure"),
        (lambda t, h: (t, 50 - h), "falls before it rises"),
        (lambda t, h: (t[:380], h[:380]), "too short: it ends before"),
        (lambda t, h: (t[:100], h[:100]), "too short"),
        (lambda t, h: (t[203:], h[203:]), "no steady stretch|no valve closure"),
        (lambda t, h: (t[::20], h[::20]), "175 Hz is too slow"),
    ],
)
def test_an_unusable_trace_says_what_to_record(spoil, message):
    time, head = spoil(*closure_trace(COPPER, LEAK))
    with pytest.raises(ReadingsError, match=rf"table\.csv: .*({message}).*Record at 1750 Hz"):
        locate(COPPER, as_csv(time_s=time, head_m=head))


def test_a_slow_closure_a_wrong_length_and_a_missing_speed_are_named():
    with pytest.raises(ReadingsError, match="to shut"):
        locate(COPPER, trace_file(COPPER, closure_trips=0.8))
    with pytest.raises(ReadingsError, match="Check the pipe's length"):
        locate(Pipe(length_m=22, diameter_mm=22, wave_speed_m_s=1305), trace_file(COPPER))
    with pytest.raises(InputError, match="wave_speed_m_s"):
        locate(Pipe(length_m=37, diameter_mm=22), trace_file(COPPER))


def test_cavitation_is_flagged_and_the_trace_before_it_is_used():
    time, head = closure_trace(COPPER, LEAK, rise=60)
    finding = locate(COPPER, as_csv(time_s=time, head_m=np.maximum(head, -10)))
    assert finding.cavitation
    assert "cavitates" in finding.warnings[0]
    assert finding.position_m == pytest.approx(LEAK_M, abs=0.4)


def test_a_long_flat_floor_is_cavitation_even_in_a_ragged_trace_without_a_start():
    time = np.sort(np.append(np.linspace(0, 0.8, 150), np.linspace(0.001, 0.008, 200)))
    head = np.interp(time, [0, 0.009, 0.056, 0.064, 0.38, 0.39, 0.44, 0.45], [30, 212, 212, -3, -3, 170, 200, -3])
    finding = locate(COPPER, as_csv(time_s=time, head_m=head))
    assert (finding.verdict, finding.cavitation) == ("unexplained", True)


def test_repeated_tests_give_the_median_of_those_that_agree():
    def leak(x):
        size = {"flow_lps": 1.0, "effective_area_mm2": 2.0}
        return Finding(method="cnn", verdict="leak", position_m=x, position_interval_m=(x - 1, x + 1), **size)

    combined = combine_tests([leak(41), leak(80), leak(40), leak(40.2)], 100)
    assert (combined.position_m, combined.position_interval_m) == (40.2, (39.2, 41.2))
    assert "disagree: 41 m, 80 m" in combined.warnings[0]
    assert combine_tests([leak(41), Finding(method="cnn", verdict="no_leak")], 100).verdict == "unexplained"


def test_the_modes_and_their_instantaneous_frequencies_separate_two_tones():
    samples = np.arange(300)
    amplitude, frequency = hilbert_spectrum(
        decompose(np.sin(2 * np.pi * samples / 9) + np.sin(2 * np.pi * samples / 60))
    )
    strongest = np.sort(np.argsort(amplitude.mean(axis=1))[-2:])
    assert np.median(frequency[strongest], axis=1) == pytest.approx([1 / 9, 1 / 60], rel=0.1)
