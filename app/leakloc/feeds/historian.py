"""A historian's SQL database. Its query is run again and again, and only what has changed is sent."""

import re
import time
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError, SQLAlchemyError

from leakloc.errors import InputError, ReadingsError
from leakloc.feeds.access import Access, without_secrets
from leakloc.feeds.districts import Districts, readings_for
from leakloc.feeds.intake import Intake, SourceError, pause_after
from leakloc.feeds.spool import BATCH, fingerprint, fingerprint_among
from leakloc.feeds.values import Reading, by_field
from leakloc.readings.wording import listed

POLL_S = 5.0
BEGINNING = datetime(2000, 1, 1)
COLUMNS = ("time", "tag", "value")
EXAMPLE = "SELECT time, tag, value FROM readings WHERE time >= :since ORDER BY time"
# A link that dies during a query would otherwise be noticed after two hours.
_KEEPALIVES = {"keepalives_idle": "60", "keepalives_interval": "10", "keepalives_count": "6"}
_NO_ROWS = "The query gives no readings. :since is a date and time: if the table counts seconds, convert one of them."
_LIMITED = "The query limits its rows, so later ones may never be read. Leave the limit out."


class Historian:
    pause_s = POLL_S

    def __init__(self, address: str, query: str | None, access: Access, look_back: timedelta) -> None:
        if "@" in address.partition("?")[2]:  # a part of a password would pass for the host
            raise InputError("The address has an @ after its ?. Give the password in LEAKLOC_FEED_PASSWORD.")
        self.name, self._look_back = without_secrets(address), look_back
        try:
            since = sqlalchemy.bindparam("since", type_=sqlalchemy.DateTime())
            self._query = sqlalchemy.text((query or "").replace(":since::", "(:since)::")).bindparams(since)
        except ArgumentError:
            raise InputError(f'A database needs a --query with :since in it, such as "{EXAMPLE}".') from None
        self._engine = _engine(address, access)

    def collect(self, intake: Intake) -> None:
        districts, spool = intake.known_districts(), intake.spool
        origin = str(fingerprint(self.name, self._query.text, *sorted(districts.served)))
        known = spool.recall("newest", origin)
        newest = datetime.fromisoformat(known) if known else BEGINNING
        seen, fingerprints = spool.seen(origin), set[int]()
        # A row that is dated in the future must not hide all that come before that day.
        tomorrow, started = datetime.now() + timedelta(days=1), time.monotonic()
        for rows in self._rows(intake, max(newest - self._look_back, BEGINNING)):
            intake.reached()
            records, new = [by_field(row) for row in rows], []
            bad_marks = intake.quality.bad_among(self.name, records)
            for fields in records:
                try:
                    readings = _readings(fields, districts, bad_marks)
                except ReadingsError as error:
                    fingerprints.add(bad := fingerprint(*fields.values()))
                    if bad not in seen:
                        intake.aside.add(f"tag {fields['tag']}", str(error), fields)
                    continue
                for reading in readings:
                    fingerprints.add(each := fingerprint_among(fingerprints, reading))
                    new += [reading] * (each not in seen)
                    if (moment := reading.time.replace(tzinfo=None)) < tomorrow:
                        newest = max(newest, moment)
            adding = time.monotonic()
            intake.add(new)
            started += time.monotonic() - adding  # a wait for room is not the query's
        intake.reached()
        self.pause_s = pause_after(time.monotonic() - started, POLL_S) if known else POLL_S  # the first reads all
        intake.warn([_NO_ROWS] * (not known and not fingerprints))
        intake.warn([_LIMITED] * bool(re.search(r"(?i)\b(limit|top|fetch first)\s*\(?\d", self._query.text)))
        if fingerprints != seen:
            with spool.database.transaction():
                spool.save_seen(origin, fingerprints)
                spool.note("newest", origin, newest.isoformat())

    def _rows(self, intake: Intake, since: datetime) -> Iterable[Iterable[Mapping[Any, Any]]]:
        """In parts. Nothing is committed."""
        url = self._engine.url
        if url.get_backend_name() == "sqlite" and "uri" not in url.query and not Path(url.database or "").is_file():
            raise SourceError("There is no such file.")  # SQLite would make one
        try:
            intake.asked_at = time.monotonic()
            with self._engine.connect() as connection:
                result = connection.execution_options(yield_per=BATCH).execute(self._query, {"since": since})
                if set(COLUMNS) - set(given := by_field(dict.fromkeys(result.keys()))):
                    raise InputError(
                        f"The query gives the columns {listed(given)}, but must give time, tag and value. Use AS."
                    )
                for rows in result.mappings().partitions(BATCH):  # for text, yield_per alone gives single rows
                    intake.asked_at = None
                    yield rows
                    intake.asked_at = time.monotonic()
        except SQLAlchemyError as error:
            reason = " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())
            raise SourceError(f"The query failed: {reason}") from None
        finally:
            intake.asked_at = None


def _readings(fields: Mapping[str, Any], districts: Districts, bad_marks: set[str]) -> list[Reading]:
    district = str(fields["district"]).strip() if fields.get("district") is not None else None
    return readings_for(districts.of_tag(str(fields["tag"]).strip(), district), fields, bad_marks)


def _engine(address: str, access: Access) -> sqlalchemy.Engine:
    try:
        url = sqlalchemy.make_url(address)
        if url.get_backend_name() != "sqlite":
            url = url.set(username=access.user, password=access.password)
        if url.get_driver_name() in ("psycopg", "psycopg2"):
            url = url.set(query={**_KEEPALIVES, **url.query})
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, hide_parameters=True)
    except (NoSuchModuleError, ImportError) as error:
        raise InputError(f"{without_secrets(address)}: its database's driver is not installed ({error}).") from None
    except (ArgumentError, ValueError):
        raise InputError("That is no database's address. Write it as postgresql://user@host:5432/name.") from None
