"""The Prometheus metrics."""

import math
import threading
import time

from prometheus_client import Counter, Gauge, Histogram, generate_latest

from leakloc.district.store.models import ModelStore
from leakloc.district.store.monitor import MonitorStore

REQUESTS = Counter("leakloc_requests", "Requests answered.", ["method", "route", "status"])
REQUEST_SECONDS = Histogram(
    "leakloc_request_seconds",
    "Time to answer a request.",
    ["route"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30),
)
RESULTS = Counter("leakloc_results", "Results of locate.", ["model", "verdict"])
JOBS = Counter("leakloc_jobs", "Training jobs that have ended.", ["status"])
JOBS_WAITING = Gauge("leakloc_jobs_waiting", "Training jobs queued or running.")
MODELS = Gauge("leakloc_models", "Models loaded.")

FEED_AGE = Gauge("leakloc_monitor_feed_age_seconds", "Since the monitor last got a new reading.", ["model"])
LATE_ROWS = Counter("leakloc_monitor_late_rows", "Rows that came too late to be judged.", ["model"])
HELD_ROWS = Gauge("leakloc_monitor_held_rows", "Rows held because their time leaps ahead.", ["model"])
OPEN_ALARMS = Gauge("leakloc_monitor_open_alarms", "Alarms not closed, dismissed or withdrawn.", ["model"])
_OF_FEED = ["model", "feed", "source"]
FEED_STOPPED = Gauge("leakloc_feed_stopped", "1 while a collector's feed has stopped.", _OF_FEED)
FEED_WAITING = Gauge("leakloc_feed_waiting_readings", "That a collector has not yet delivered.", _OF_FEED)
FEED_ASIDE = Gauge("leakloc_feed_set_aside", "Files, rows and messages lately set aside.", _OF_FEED)
WEBHOOK_FAILURES = Counter("leakloc_webhook_failures", "Posts to the webhook that failed.", ["outcome"])

_scraping = threading.Lock()


def exposition(models: ModelStore, monitors: MonitorStore) -> bytes:
    """All metrics, with the gauges read from the store now."""
    with _scraping:
        MODELS.set(models.loaded())
        for gauge in (FEED_AGE, HELD_ROWS, OPEN_ALARMS, FEED_STOPPED, FEED_WAITING, FEED_ASIDE):
            gauge.clear()
        for name in monitors.names():
            if stream := monitors.stream(name):
                FEED_AGE.labels(name).set(time.time() - (stream.received_at or math.nan))
                HELD_ROWS.labels(name).set(stream.held["rows"] if stream.held else 0)
                OPEN_ALARMS.labels(name).set(monitors.open_alarms(name))
                LATE_ROWS.labels(name)
        for name in monitors.feeds.names():
            for feed in monitors.feeds.of(name):
                labels = name, feed["id"], feed["source"]
                FEED_STOPPED.labels(*labels).set(feed["stopped"] is not None)
                FEED_WAITING.labels(*labels).set(feed["waiting"])
                FEED_ASIDE.labels(*labels).set(feed["set_aside_count"])
        return generate_latest()
