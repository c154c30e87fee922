"""What a store keeps, for how long, and whom it tells."""

from dataclasses import dataclass, field
from pathlib import Path

MEGABYTE = 2**20


@dataclass(frozen=True)
class StoreSettings:
    models_dir: Path
    webhook: str | None = field(default=None, repr=False)  # such addresses often hold a token
    webhook_events: frozenset[str] = frozenset()  # beyond new alarms
    reach_m: float = 300.0  # how far along the pipes a crew searches from an alarm's pipe

    readings_days: float = 35.0  # for which readings are kept, and late ones can be judged
    history_days: int = 90
    history_results: int = 50_000  # per model
    kept_versions: int = 20  # per model

    @property
    def data_dir(self) -> Path:
        """The store's own files. No model's name starts with a dot, so this cannot be one."""
        return self.models_dir / ".service"
