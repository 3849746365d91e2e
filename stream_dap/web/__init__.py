"""Read-only HTTP on each worker: health, metrics, look-ups and the live page."""
