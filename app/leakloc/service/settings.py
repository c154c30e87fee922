"""What the operator sets at start-up, and the service's limits."""

import re
from dataclasses import dataclass, field

from leakloc.district.store.settings import MEGABYTE, StoreSettings
from leakloc.errors import InputError
from leakloc.street.tiles import Tiles

WEBHOOK_EVENTS = ("revised", "closed", "withdrawn", "fault")
_OWN_PATHS = [[name] for name in ("v1", "static", "docs", "redoc", "health", "metrics", "crew")]


@dataclass(frozen=True)
class Settings(StoreSettings):
    api_key: str | None = field(default=None, repr=False)
    read_only_key: str | None = field(default=None, repr=False)
    scheduler: str | None = None
    jobs: int | None = None  # that run at once
    tiles: Tiles | None = None
    root_path: str = ""  # under which a proxy serves it, such as "/leakloc"

    max_body_bytes: int = 16 * MEGABYTE
    max_training_body_bytes: int = 128 * MEGABYTE
    max_rows: int = 1_000  # each row is a case of its own, re-simulated and kept in the history
    max_window_rows: int = 20_000
    max_queued_jobs: int = 8
    max_queued_districts: int = 500  # whose updates are jobs too


def checked_root_path(text: str) -> str:
    path = f"/{text.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*", path) or path.split("/")[1:2] in _OWN_PATHS:
        raise InputError(f"{text[:80]!r} cannot be the root path. Give one of its own, such as /leakloc.")
    return path
