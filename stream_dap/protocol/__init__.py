"""What publishers, workers and readers agree on: errors, limits, JSON, and the form of results."""
