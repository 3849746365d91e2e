"""Carries worker/assignment.py's messages through the consumer group, in the place of Faust's assignor."""

from collections.abc import Callable
from typing import Any

import orjson
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from stream_dap.worker.assignment import Member, Share, assign
from stream_dap.worker.compatibility import protocol_name


class Assignor:
    def __init__(self, app: Any, member_id: Callable[[], str]) -> None:
        self.name = protocol_name(app.store.limits)
        self.share = Share()
        self.peers: list[str] = []  # These are the addresses of the other workers that hold partitions.
        self._app = app
        self._member_id = member_id
        self._joined_as = Member(app.url)

    def has_news(self) -> bool:
        """Returns whether the group should hear of this worker again."""
        app = self._app
        if (app.url, app.is_resigning) != (self._joined_as.url, self._joined_as.is_resigning):
            return True
        return bool(self.share.awaited) and app.store.caught_up().issuperset(self.share.awaited)

    def metadata(self, topics: Any) -> Any:
        app = self._app
        settings = app.settings
        # A worker that has been out of the group restores everything again.
        caught_up = sorted(app.store.caught_up()) if self._member_id() == app.store.member else []
        self._joined_as = Member(app.url, settings.standbys, settings.standby, app.is_resigning, caught_up, self.share)
        return ConsumerProtocolMemberMetadata(0, list(topics), orjson.dumps(self._joined_as, default=list))

    def assign(self, cluster: Any, joined: Any) -> Any:
        """Assigns the partitions that we started with, as just after an outage `cluster` may know of none."""
        events = self._app.store.topics.events
        members = {name: Member(*orjson.loads(metadata.user_data)) for name, metadata in joined.items()}
        shares = assign(members, events.partitions)
        urls = [members[name].url for name, share in shares.items() if share.held]
        return {
            name: ConsumerProtocolMemberAssignment(
                0, [(events.name, share.owned)], orjson.dumps([share, urls], default=list)
            )
            for name, share in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        share, urls = orjson.loads(assignment.user_data)
        self.share = Share(*share)
        self.peers = [url for url in urls if url != self._joined_as.url]
