"""Overrides private parts of Faust and aiokafka. tests/worker/test_internals.py fails when a private part moves.

Stock Faust makes four tasks for each record, reads aborted transactions, commits past unfinished
work and replays changelogs into a live table. Here it keeps the group, the agent and
the table, while a whole fetch travels as one message and the table's store says where to read and commit.
"""
