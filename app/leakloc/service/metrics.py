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
