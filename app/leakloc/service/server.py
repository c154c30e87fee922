"""Listen on an address and run the service until it is stopped."""

import signal
import socket
import sys
from urllib.parse import urlsplit

from leakloc.errors import InputError
from leakloc.hosts import is_loopback
from leakloc.logs import configure_logging, log_event
from leakloc.service.settings import Settings

_GRACE_S = 5  # for requests in flight; Docker kills after 10
_KEEP_ALIVE_S = 75  # longer than clients and proxies keep an idle connection, so that they close it first


def serve(settings: Settings, host: str, port: int) -> None:
    _check_keys(settings)
    _check_webhook(settings.webhook)
    with _bind(host, port, open_to_others=settings.api_key is not None) as listener:
        # Only now the slow imports, so that a mistake in the command shows at once.
        import uvicorn

        from leakloc.service.app import create_app
        from leakloc.service.state import open_service

        configure_logging()
        # Uvicorn raises the signal again once it has stopped; by default that would skip the clean-up.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        with open_service(settings) as service:
            config = uvicorn.Config(
                create_app(service),
                http="h11",  # httptools, which uvicorn prefers if it is installed, sets no limit on headers
                log_config=None,
                access_log=False,
                server_header=False,
                ws="none",
                timeout_keep_alive=_KEEP_ALIVE_S,
                timeout_graceful_shutdown=_GRACE_S,
            )
            listener.listen(config.backlog)
            address, port = listener.getsockname()[:2]
            url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
            log_event("listening", url=url, models=service.models.names(), needs_key=settings.api_key is not None)
            print(f"leakloc is at {url} (API: {url}/docs). Press Ctrl-C to stop.", flush=True)
            uvicorn.Server(config).run([listener])


def _check_keys(settings: Settings) -> None:
    if settings.read_only_key is not None and settings.api_key in (None, settings.read_only_key):
        raise InputError(
            "LEAKLOC_READ_ONLY_KEY limits nobody unless LEAKLOC_API_KEY is set too, and differs from it."
            " Set each to a long random text of its own."
        )


def _check_webhook(webhook: str | None) -> None:
    if webhook is None:
        return
    try:
        parts = urlsplit(webhook)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError("The webhook is not a web address. Give one that starts with http:// or https://.")


def _bind(host: str, port: int, *, open_to_others: bool) -> socket.socket:
    """Claim the address first, so that a mistake shows before any model is trained or loaded."""
    if not open_to_others and not is_loopback(host):
        raise InputError(
            f"--host {host} lets other machines in, so it needs a key."
            " Set LEAKLOC_API_KEY to a long random text, or leave --host out."
        )
    if not 0 <= port <= 65535:
        raise InputError(f"--port {port} is not a port. Give a number from 0 (any free port) to 65535.")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
        family, kind, protocol, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        # asyncio turns off Nagle's delay only on a socket whose protocol is named.
        listener = socket.socket(family, kind, protocol)
        if sys.platform != "win32":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}. Give another --host or --port.") from None
    return listener
