"""`leakloc feed`."""

import argparse
import os
import signal
from datetime import timedelta
from pathlib import Path

from leakloc.cli.common import Commands, from_environment, print_warnings
from leakloc.errors import InputError

MOST_WAITING, LOOK_BACK_DAYS = 5_000_000, 7


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "feed",
        help="post readings from a folder, a database or an MQTT broker to the service",
        description="Post readings to the service as they come, and keep on disk those that it has not taken yet."
        " LEAKLOC_API_KEY is the service's key. LEAKLOC_FEED_USER and LEAKLOC_FEED_PASSWORD are the source's.",
    )
    source = "a folder, mqtt://host:port/topic/#, mqtts://..., or an SQLAlchemy address"
    parser.add_argument("source", metavar="SOURCE", help=source)
    district = "that the readings are for; it may be repeated, and '*' stands for all"
    parser.add_argument("--district", metavar="NAME", action="append", required=True, help=district)
    parser.add_argument("--service", metavar="ADDRESS", default="http://127.0.0.1:8000", help="default: %(default)s")
    parser.add_argument("--query", metavar="SQL", help="it gives time, tag and value, and takes :since")
    parser.add_argument("--state", metavar="DIR", type=Path, help="its store (default: in the user's state folder)")
    parser.add_argument("--once", action="store_true", help="send what a folder or a database holds now, and end")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    try:
        _feed(arguments)
    except ModuleNotFoundError as error:
        raise InputError(f"feed needs {error.name}. In leakloc's folder, run: pip install '.[feeds]'") from None


def _feed(arguments: argparse.Namespace) -> None:
    from leakloc.feeds.access import Access
    from leakloc.feeds.collector import Settings, open_collector
    from leakloc.logs import configure_logging
    from leakloc.readings.wording import counted

    access = Access(
        api_key=from_environment("LEAKLOC_API_KEY"),
        user=from_environment("LEAKLOC_FEED_USER"),
        password=os.environ.get("LEAKLOC_FEED_PASSWORD") or None,  # it may end in a space
        ca_file=from_environment("LEAKLOC_FEED_CA_FILE"),
        cert_file=from_environment("LEAKLOC_FEED_CERT_FILE"),
    )
    settings = Settings(
        source=arguments.source,
        districts=list(dict.fromkeys(arguments.district)),
        service=arguments.service,
        query=arguments.query,
        state=arguments.state,
        once=arguments.once,
        access=access,
        most_waiting=_count("LEAKLOC_FEED_LIMIT", MOST_WAITING, 10**10),
        look_back=timedelta(days=_count("LEAKLOC_FEED_LOOK_BACK_DAYS", LOOK_BACK_DAYS, 3650)),
        good_marks=[
            mark for text in os.environ.get("LEAKLOC_FEED_GOOD_QUALITY", "").split(",") if (mark := text.strip())
        ],
    )
    if not arguments.once:
        configure_logging()
    with open_collector(settings) as collector:
        if not arguments.once:
            for stop in (signal.SIGTERM, signal.SIGINT):
                signal.signal(stop, lambda *_: collector.stop())
        outcome = collector.run()
    if arguments.once:
        print_warnings(outcome.warnings)
        print(f"Delivered {counted(outcome.delivered, 'reading')}.")


def _count(name: str, default: int, most: int) -> int:
    text = from_environment(name) or str(default)
    if not (text.isascii() and text.isdigit() and len(text) < 20 and 1 <= int(text) <= most):
        raise InputError(f"{name} is {text[:40]!r}. Give a whole number from 1 to {most:,}.")
    return int(text)
