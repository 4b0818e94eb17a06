"""Database URLs: what they mean, and how to show them without their passwords."""

import re
from itertools import cycle
from pathlib import Path
from urllib.parse import quote, quote_plus

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from cutbank.errors import InputError
from cutbank.passwords import IN_QUERY, SECRET_KEY, hide_passwords
from cutbank.server_urls import parseable

_IN_AUTHORITY = re.compile(r"(://[^\s:/]*):\S*@")
_FORMS = "write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME, with special characters percent-encoded"


def redact(text: str) -> str:
    """A user's own text as it is stored: with *** for the password of every URL, and otherwise as written."""
    return _IN_AUTHORITY.sub(r"\1:***@", IN_QUERY.sub(r"\1=***", text))


def parse_url(text: str, folder: Path | None = None) -> URL:
    """The URL with its driver named. A SQLite path, which may stand alone, is made absolute from `folder`."""
    # No message quotes the text: where it cannot be parsed, its password cannot be found either.
    if "://" not in text:
        if not text.strip() or re.search(r":.*@|=|^(sqlite|postgres\w*)[:+]", text):
            raise InputError(f"the database is neither a URL nor a file name: {_FORMS}")
        return _sqlite(text, folder)
    if found := re.fullmatch(r"sqlite(?:\+pysqlite)?://(?:/(.*))?", text, re.DOTALL):
        return _sqlite(found[1] or ":memory:", folder)  # as written: a folder's name may have % or ? in it
    try:
        url = make_url(parseable(text))
    except (ArgumentError, ValueError):
        raise InputError(f"the database URL cannot be read: {_FORMS}") from None
    if url.drivername == "sqlite":
        raise InputError("a SQLite URL has three slashes before a relative path, and four before an absolute one")
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError(f"Cutbank stores in SQLite or PostgreSQL, not in {url.drivername}: {_FORMS}")
    return url.set(drivername="postgresql+psycopg")


def shown(url: URL) -> str:
    """The database's name for messages: a file's path, or a URL with no password and no parameters."""
    if url.drivername == "sqlite":
        return str(url.database)
    hosts, ports = (",".join(url.normalized_query.get(key, ())).split(",") for key in ("host", "port"))
    if len(hosts) > 1:
        host = ",".join(
            (f"[{name}]" if name.count(":") > 1 else name) + (f":{port}" if port else "")
            for name, port in zip(hosts, cycle(ports))
        )
        start = URL.create("postgresql", url.username).render_as_string()
        return f"{start}{host}/{url.database or ''}"
    return URL.create("postgresql", url.username, None, url.host, url.port, url.database).render_as_string()


def public_form(url: URL) -> str:
    """A URL that reaches the same database from any folder, given its password some other way."""
    if url.drivername == "sqlite":
        return f"sqlite:///{url.database}"
    query = {key: value for key, value in url.query.items() if not re.fullmatch(SECRET_KEY, key, re.IGNORECASE)}
    return URL.create("postgresql", url.username, None, url.host, url.port, url.database, query).render_as_string()


def without_secrets(text: str, url: URL) -> str:
    """The text redacted, and rid of this URL's own passwords wherever one stands as a word."""
    secrets = [str(url.password)] if url.password else []
    for key, values in url.normalized_query.items():
        if re.fullmatch(SECRET_KEY, key, re.IGNORECASE):
            secrets.extend(filter(None, values))
    for secret in secrets:
        for form in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = re.sub(rf"(?<!\w){re.escape(form)}(?!\w)", "***", text)
    return hide_passwords(text)


def _sqlite(name: str, folder: Path | None) -> URL:
    if name == ":memory:":
        raise InputError("a database in memory would keep nothing: name a file, as in sqlite:///cutbank.db")
    if re.search(r"\?\w+=", Path(name).name):
        raise InputError("a SQLite URL takes no parameters: leave out what follows the ?")
    return URL.create("sqlite", database=str(((folder or Path()) / Path(name).expanduser()).resolve()))
