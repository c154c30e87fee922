"""A followed leak keeps one alarm, and no estimate runs away."""

from dataclasses import replace

import numpy as np

from leakloc.monitoring.announce import announce
from leakloc.monitoring.monitor import Monitor
from leakloc.readings import read_readings
from leakloc.results.alarm import News
from monitor_support import bundled, day, quiet_days


class Watched:
    """A monitor whose memory a test can see and change between readings."""

    def __init__(self, model, series):
        self.monitor, self.news = Monitor(model.trained), News()
        self.rows = lambda days: read_readings(series[: day(days)], model.sensors)
        self.memory = self.monitor.learn(None, [], self.news)
        self.monitor.begin(self.memory, self.rows(1), [])

    def until(self, days):
        list(self.monitor.advance(self.memory, self.rows(days), self.news))
        return self.memory.tracks


def burst_effect():
    """The mean change in each sensor that the sample's burst brings."""
    burst = bundled("series")[day(2) : day(3)]
    return (burst - quiet_days(4).loc[burst.index]).mean()


def test_a_slow_fall_in_leakage_is_not_expected_to_go_on(model):
    series = quiet_days(8)
    series -= np.outer(np.linspace(0, 0.3, len(series)), burst_effect())
    watched = Watched(model, series)
    falls = [track.growing for days in range(2, 9) for track in watched.until(days) if track.flow_lps < 0]
    assert falls and not any(falls)
    assert not watched.news.alarms


def test_a_burst_that_was_called_stopped_too_soon_gets_its_own_alarm_back(model):
    watched = Watched(model, bundled("series"))
    (burst,) = watched.until(2.6)
    watched.memory.tracks.append(replace(burst, alarm=None))
    burst.ended, burst.alarm = watched.memory.now, replace(burst.alarm, closed_at="2025-03-12T06:00:00")
    announce(watched.monitor.tracker, watched.memory, watched.news)
    assert [(alarm.id, alarm.closed_at) for alarm in watched.news.alarms.values()] == [(1, None)]


def test_a_leak_that_was_followed_in_the_wrong_place_keeps_its_alarm(model):
    watched = Watched(model, bundled("series"))
    (track,) = watched.until(2.5)
    track.peak_lps *= 10  # as where the sensors barely see it, and it must be large to explain them
    beside = replace(track, alarm=None, peak_lps=0.0, flow_lps=0.0, history=track.history * [[1], [0]])
    watched.memory.tracks.append(beside)
    watched.until(5.5)
    assert [alarm.closed_at for alarm in watched.news.alarms.values()] == [None]
