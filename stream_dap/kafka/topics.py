"""Describes the topics, and checks whether a worker can rely on them."""

from dataclasses import dataclass

from stream_dap.kafka.connection import BrokerError

DEFAULT_PARTITIONS = 4
DEFAULT_RECORD_BYTES = 1_048_588
_LEAST_RECORD_BYTES = {"changelog": 600_000, "results": 65_536, "dead_letters": 65_536}


class Recreated(BrokerError):
    """A topic's name has come to mean another topic."""


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int
    policy: str | None  # It is None if the broker does not say.
    record_bytes: int
    append_time: bool | None = None  # If it is true, records carry the broker's time.
    replication: int = 1
    least_in_sync: int | None = None
    id: str | None = None
    is_on_redpanda: bool = False

    @property
    def safe_bytes(self) -> int:
        """Returns the record size that fits even if the topic's compression makes incompressible data grow."""
        return self.record_bytes - self.record_bytes // 100 - 256

    def has_other_policy(self, wanted: str) -> bool:
        """An unknown policy passes, and so does an empty one, under which nothing is ever deleted."""
        return self.policy not in (None, "", wanted)

    def has_other_id(self, now: "Topic") -> bool:
        """An upgrade of the brokers gives a topic its first id (KIP-516), which makes it no other topic."""
        return bool(self.id and now.id and now.id != self.id)

    def check_same(self, now: "Topic") -> None:
        """Raises Recreated if the topic's id has changed, as a reader of results finds repeats by their offsets."""
        if self.has_other_id(now):
            raise Recreated(f"{self.name} was recreated, so new results could pass for repeats: connect again")


@dataclass(frozen=True)
class Topics:
    events: Topic
    results: Topic
    dead_letters: Topic
    changelog: Topic

    def check(self, replication: int | None, brokers: int) -> list[str]:
        """Raises an error for what loses data in any case. Returns warnings for what may."""
        events = self.events
        changelog = self.changelog
        if changelog.partitions != events.partitions:
            most = max(events.partitions, changelog.partitions)
            raise BrokerError(
                f"{events.name} has {events.partitions} partitions and {changelog.name} has {changelog.partitions}, "
                f"but they must match. {grow_advice(most)}"
            )
        warnings = []
        for role, topic in vars(self).items():
            _check_settings(topic, "compact" if role == "changelog" else "delete", _LEAST_RECORD_BYTES.get(role, 0))
            warnings += _check_replication(topic, replication, brokers)
        if hidden := [topic.name for topic in vars(self).values() if topic.policy is None]:
            warnings.append(
                f"CANNOT CHECK the settings of {', '.join(hidden)}: grant DescribeConfigs on them, if the broker "
                f"offers it. State is lost unless {self.changelog.name} has cleanup.policy=compact and the others have "
                f"cleanup.policy=delete. Each must take records of {DEFAULT_RECORD_BYTES:,} bytes"
            )
        if changelog.policy == "":
            warnings.append(f"{changelog.name} will grow for ever. {_fix(changelog)} cleanup.policy=compact")
        if self.events.append_time is False:
            warnings.append(
                f"{self.events.name} keeps publishers' own timestamps. An event with an old one can be deleted before "
                f"it is read, and one from the future can expire every line. "
                f"{_fix(self.events)} message.timestamp.type=LogAppendTime"
            )
        return warnings


def grow_advice(partitions: int) -> str:
    return f"Stop the workers and the publishers, and run: stream-dap grow --partitions {partitions}"


def partitions_added(topic: str, count: int) -> BrokerError:
    return BrokerError(
        f"partitions were added to {topic}, so keys no longer lead to their problems. {grow_advice(count)}"
    )


def _fix(topic: Topic) -> str:
    return f"Fix: kafka-configs.sh --alter --topic {topic.name} --add-config"


def _check_settings(topic: Topic, policy: str, least_bytes: int) -> None:
    if topic.has_other_policy(policy):
        cause = f"{topic.name} has cleanup.policy={topic.policy}, which loses data"
        raise BrokerError(f"{cause}. {_fix(topic)} cleanup.policy={policy}")
    if topic.record_bytes < least_bytes:
        cause = f"{topic.name} takes records of only {topic.record_bytes:,} bytes"
        raise BrokerError(f"{cause}. {_fix(topic)} max.message.bytes={DEFAULT_RECORD_BYTES}")


def _check_replication(topic: Topic, asked: int | None, brokers: int) -> list[str]:
    found = f"{topic.name} has replication {topic.replication}"
    if topic.replication < (asked or min(3, brokers)):
        reason = f"--replication says {asked}" if asked else f"there are {brokers} brokers"
        return [f"{found}, but {reason}: a lost broker may lose data. Fix: kafka-reassign-partitions.sh"]
    if topic.replication >= 3 and topic.least_in_sync == 1:
        return [f"{found}, but acknowledges a write that one broker has. {_fix(topic)} min.insync.replicas=2"]
    return []
