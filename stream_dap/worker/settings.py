"""What a worker can be told."""

from dataclasses import dataclass, field

from stream_dap.kafka.connection import Connection
from stream_dap.protocol.limits import Limits


@dataclass(frozen=True)
class Settings:
    connection: Connection
    limits: Limits = field(default_factory=Limits)
    partitions: int | None = None
    replication: int | None = None
    session_timeout: float = 10
    stall_timeout: float = 60
    fetch_wait: float = 0.1
    web_host: str = "127.0.0.1"
    web_port: int | None = None
    web_url: str | None = None
    web_allowed_hosts: str | None = None
    standby: bool = False
    standbys: int = 0

    def has_peers(self) -> bool:
        """Returns whether other workers may apply the same partitions."""
        return self.standby or self.standbys > 0
