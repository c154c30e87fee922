"""What the operator sets at start-up, and the service's limits."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path

from leakloc.street.tiles import Tiles

MEGABYTE = 2**20
WEBHOOK_EVENTS = ("revised", "closed", "withdrawn", "fault")


@dataclass(frozen=True)
class Settings:
    models_dir: Path
    api_key: str | None = field(default=None, repr=False)
    read_only_key: str | None = field(default=None, repr=False)
    webhook: str | None = field(default=None, repr=False)  # such addresses often hold a token
    webhook_events: frozenset[str] = frozenset()  # beyond new alarms
    reach_m: float = 300.0  # how far along the pipes a crew searches from an alarm's pipe
    scheduler: str | None = None
    tiles: Tiles | None = None

    max_body_bytes: int = 16 * MEGABYTE
    max_training_body_bytes: int = 128 * MEGABYTE
    max_rows: int = 1_000  # each row is a case of its own, re-simulated and kept in the history
    max_window_rows: int = 20_000
    max_queued_jobs: int = 8

    readings_days: float = 35.0  # for which the monitor keeps readings, and can take late ones
    history_days: int = 90
    history_results: int = 50_000  # per model
    kept_versions: int = 20  # per model

    @property
    def data_dir(self) -> Path:
        """The service's own files. No model's name starts with a dot, so this cannot be one."""
        return self.models_dir / ".service"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
