"""The Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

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
WEBHOOK_FAILURES = Counter("leakloc_webhook_failures", "Posts to the webhook that failed.", ["outcome"])
