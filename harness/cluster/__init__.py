"""Runs real brokers, workers and earlier releases on loopback, and harms them."""
