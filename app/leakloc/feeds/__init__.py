"""The collector: it takes readings from a folder, a database or a broker, and posts them to the service."""
