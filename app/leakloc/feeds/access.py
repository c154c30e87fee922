"""The collector's secrets. They come from the environment, and are kept out of all that it writes."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus, unquote, unquote_plus

_LOGIN = re.compile(r"(?<=://)([^:/]*)(?::(.*))?@", re.DOTALL)
_SECRET_OPTION = re.compile(r"(?i)(?:pwd|passw(?:or)?d|secret|token)=([^&;]+)")


@dataclass(frozen=True)
class Access:
    api_key: str | None = field(default=None, repr=False)  # of the service
    user: str | None = None  # of the source, as are the rest
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None


def without_secrets(address: str) -> str:
    """An address without its login and its options, which may hold a password too."""
    return _LOGIN.sub("", address, count=1).partition("?")[0]


def login_in(address: str) -> tuple[str | None, str | None]:
    found = _LOGIN.search(address)
    return (unquote(found[1]) or None, unquote(found[2] or "") or None) if found else (None, None)


def secrets_in(address: str) -> list[str]:
    return list(filter(None, [login_in(address)[1], *_SECRET_OPTION.findall(unquote_plus(address))]))


def masked(text: str, secrets: list[str]) -> str:
    """For libraries' messages, which may quote what they were given."""
    for secret in sorted(secrets, key=len, reverse=True):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(spelling, "***")
    return text
