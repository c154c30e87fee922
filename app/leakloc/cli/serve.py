"""`leakloc serve`: the REST API and the web page."""

import argparse
from pathlib import Path

from leakloc.cli.common import Commands, from_environment, whole_number
from leakloc.cli.monitor import add_reach_option


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "serve",
        help="run the REST API and the web page",
        description="Run the REST API and the web page. With LEAKLOC_API_KEY set, the API needs that key."
        " LEAKLOC_READ_ONLY_KEY is a second key, which can read but change nothing.",
    )
    parser.add_argument("--models", metavar="DIR", default="models", help="the models folder (default: models)")
    parser.add_argument("--host", default="127.0.0.1", help="any address but loopback needs LEAKLOC_API_KEY")
    parser.add_argument("--port", type=int, default=8000, help="default: 8000; 0 takes any free port")
    parser.add_argument("--webhook", metavar="URL", help="post each alarm here (or set LEAKLOC_WEBHOOK)")
    events = "also post these: all, or some of revised,closed,withdrawn,fault (or set LEAKLOC_WEBHOOK_EVENTS)"
    parser.add_argument("--webhook-events", metavar="LIST", help=events)
    add_reach_option(parser, from_environment("LEAKLOC_REACH_M"))
    parser.add_argument("--scheduler", metavar="ADDRESS", help="train on this Dask cluster (or set LEAKLOC_SCHEDULER)")
    jobs = "how many jobs run at once (default: by the cores; or set LEAKLOC_JOBS)"
    parser.add_argument("--jobs", type=_count, default=from_environment("LEAKLOC_JOBS"), metavar="N", help=jobs)
    parser.add_argument("--tiles", metavar="URL", help="a street map, with {z}, {x} and {y} (or set LEAKLOC_TILES)")
    parser.add_argument("--tiles-attribution", metavar="TEXT", help="its source (or set LEAKLOC_TILES_ATTRIBUTION)")
    root = "under which a proxy serves it, such as /leakloc (or set LEAKLOC_ROOT_PATH)"
    parser.add_argument("--root-path", metavar="PATH", help=root)
    parser.set_defaults(run=run)


def _count(text: str) -> int:
    if not 1 <= (count := whole_number(text)) <= 256:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1 to 256")
    return count


def run(arguments: argparse.Namespace) -> None:
    from leakloc.service.server import serve
    from leakloc.service.settings import Settings, checked_root_path
    from leakloc.service.webhook import chosen_events
    from leakloc.street.tiles import configured_tiles

    settings = Settings(
        models_dir=Path(arguments.models).resolve(),
        api_key=from_environment("LEAKLOC_API_KEY"),
        read_only_key=from_environment("LEAKLOC_READ_ONLY_KEY"),
        webhook=arguments.webhook or from_environment("LEAKLOC_WEBHOOK"),
        webhook_events=chosen_events(arguments.webhook_events or from_environment("LEAKLOC_WEBHOOK_EVENTS")),
        reach_m=arguments.reach_m,
        scheduler=arguments.scheduler or from_environment("LEAKLOC_SCHEDULER"),
        jobs=arguments.jobs,
        tiles=configured_tiles(arguments.tiles, arguments.tiles_attribution),
        root_path=checked_root_path(arguments.root_path or from_environment("LEAKLOC_ROOT_PATH") or ""),
    )
    serve(settings, arguments.host, arguments.port)
