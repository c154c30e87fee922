"""What the service keeps in its models folder: models, versions, jobs, results and the monitors' records."""
