"""Runs the worker's fetcher on its own."""

import asyncio
import time
from functools import partial

from stream_dap.kafka.admin import Admin
from stream_dap.kafka.connection import Connection
from stream_dap.kafka.wire.cursor import Cursor
from stream_dap.kafka.wire.fetching import Fetcher, Owner
from stream_dap.state.records import NO_EPOCH
from stream_dap.worker import lost_input


class Done(Exception):
    """A test raises this after a fetch, to end the reading."""


class Reading:
    """Reads the one partition of an events topic, which it creates if need be."""

    def __init__(self, broker, app, start=0):
        self.admin = Admin(Connection(broker, app))
        self.topic = self.admin.ensure(f"{app}.events", 1)
        self.cursor = Cursor(start, NO_EPOCH, time.monotonic())
        self.records = []
        self.verifications = 0

    @property
    def values(self):
        return [record[3] for record in self.records]

    def close(self):
        self.admin.close()

    def run(self, after_fetch):
        async def deliver(fetches):
            (fetch,) = fetches
            self.records += [record for run in fetch.records(2**20, 0) for record in run]
            self.cursor.advance(fetch)
            after_fetch()

        async def verify():
            self.verifications += 1
            lost_input.check_topic(self.admin, self.topic, 0)

        diverged = partial(lost_input.diverged, self.admin.connection)
        owner = Owner({0: self.cursor}, deliver, verify, out_of_range=None, diverged=diverged)
        fetcher = Fetcher(self.admin.connection, self.topic, 0.1, owner)
        asyncio.run(asyncio.wait_for(fetcher.run(), 60))
