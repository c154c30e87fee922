"""The HTTP service: routes, training jobs, storage and the web page."""
