"""A broker's messages. They are stored as they come, and sorted into readings once the districts are known."""

import json
import time
from datetime import UTC, datetime
from typing import Any, NamedTuple

from leakloc.errors import ReadingsError
from leakloc.feeds.districts import Districts, readings_for
from leakloc.feeds.intake import Intake
from leakloc.feeds.spool import BATCH, Spool
from leakloc.feeds.values import Reading, by_field
from leakloc.readings.wording import quoted

TOPIC_KEPT_S = 2 * 86400  # after its last message
_UNDATED = "it has no time, and waited at the broker, so nobody knows when it was read. Send JSON with a time."


class Message(NamedTuple):
    topic: str
    payload: bytes
    received_at: float | None  # None if it may have been sent long before


def store(intake: Intake, messages: list[Message]) -> None:
    with intake.spool.database.transaction() as sql:
        sql.executemany("INSERT INTO messages (topic, payload, received_at) VALUES (?, ?, ?)", messages)


def sort_stored(intake: Intake) -> None:
    """Some of them, in the order in which they came."""
    if (districts := intake.districts) is None or not intake.spool.unsorted_messages():
        return
    with intake.spool.database.transaction() as sql:
        rows, readings = sql.execute("SELECT * FROM messages ORDER BY id LIMIT ?", (BATCH,)).fetchall(), []
        messages = [Message(*row[1:]) for row in rows]
        bad_marks = intake.quality.bad_among("broker", (item for each in messages for item in _records(each.payload)))
        for message in messages:
            found, problems = readings_in(message, districts, bad_marks)
            for reading in found:
                if rival := _rival_topic(intake.spool, message.topic, reading, districts):
                    problems.append(f"{reading.tag} comes on {rival}. If this is the right topic, make it its address.")
                else:
                    readings.append(reading)
            for problem in dict.fromkeys(problems):
                intake.aside.add(f"topic {message.topic}", problem, message.payload.decode(errors="replace"))
        intake.add_at_once(readings)
        sql.execute("DELETE FROM messages WHERE id <= ?", (rows[-1]["id"],))


def _rival_topic(spool: Spool, topic: str, reading: Reading, districts: Districts) -> str | None:
    """The inlets of two places may end in the same level. The first topic stands, unless another is plainly meant."""
    *levels, last = topic.split("/")
    if last != reading.tag:
        return None
    key, now = f"{reading.district}/{reading.tag}", time.time()
    known, at = spool.recall("topic", key) or (topic, 0.0)
    if (
        known != topic
        and now - at < TOPIC_KEPT_S
        and reading.district not in levels
        and not districts.has_address(topic)
    ):
        return known
    if known != topic or now - at > TOPIC_KEPT_S / 10:
        spool.note("topic", key, [topic, now])
    return None


def readings_in(message: Message, districts: Districts, bad_marks: set[str]) -> tuple[list[Reading], list[str]]:
    """Returns problems too. One bad item of a list leaves the others."""
    now = None if message.received_at is None else datetime.fromtimestamp(round(message.received_at, 3), UTC)
    readings, problems = [], []
    for fields in _records(message.payload):
        try:
            tag = None if fields.get("tag") is None else str(fields["tag"])
            if not (targets := districts.of_topic(message.topic, tag)):
                continue
            if "value" not in fields:
                raise ReadingsError(f"{quoted(message.payload.decode(errors='replace'))} has no value.")
            if now is None and fields.get("time") is None:
                raise ReadingsError(_UNDATED)
            readings += readings_for(targets, fields, bad_marks, now)
        except ReadingsError as error:
            problems.append(str(error))
    return readings, problems


def _records(payload: bytes) -> list[dict[str, Any]]:
    try:
        body = json.loads(payload)
    except (ValueError, RecursionError):
        body = payload.decode(errors="replace").strip("\0 \t\r\n")
    items = body if isinstance(body, list) else [body]
    return [by_field(item) if isinstance(item, dict) else {"value": item} for item in items]
