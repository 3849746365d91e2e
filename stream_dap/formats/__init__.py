"""Files in, events out: DAP, JSON Lines and CSV. Nothing here knows Kafka."""
