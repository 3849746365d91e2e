"""Reads DAP, JSON Lines and spreadsheet files as events. Nothing here knows Kafka."""
