"""The worker. Start at app.py, which has the Faust agent and its table, and then read partition.py."""
