"""Database URLs: what they mean, and how to show them without their passwords."""

import re
from pathlib import Path
from urllib.parse import quote, quote_plus

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from cutbank.errors import InputError

_SECRET_KEY = r"[\w.-]*(?:password|passwd|pwd|secret|token)[\w.-]*"
# Greedy up to the last @, since people write passwords with @ and / unescaped.
_IN_AUTHORITY = re.compile(r"(://[^\s:/@]*):\S*@")
_IN_QUERY = re.compile(rf"([?&;]{_SECRET_KEY})=[^\s&]*", re.IGNORECASE)
_FORMS = "write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME, with special characters percent-encoded"


def redact(text: str) -> str:
    """The text with the password of every URL in it replaced by ***."""
    return _IN_AUTHORITY.sub(r"\1:***@", _IN_QUERY.sub(r"\1=***", text))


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
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"the database URL cannot be read: {_FORMS}") from None
    if url.drivername == "sqlite":
        raise InputError("a SQLite URL has three slashes before a relative path, and four before an absolute one")
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError(f"Cutbank stores in SQLite or PostgreSQL, not in {url.drivername}: {_FORMS}")
    # A stray @ would have part of the password taken for the host, and shown.
    stray = url.password is not None and text.split(":", 2)[2].count("@") > 1
    if stray or any("@" in secret[0] for secret in _IN_QUERY.finditer(text)):
        raise InputError("the database URL has an @ too many: write one in a password or a parameter as %40")
    return url.set(drivername="postgresql+psycopg")


def shown(url: URL) -> str:
    """The database's name for messages: a file's path, or a URL with no password and no parameters."""
    if url.drivername == "sqlite":
        return str(url.database)
    return URL.create("postgresql", url.username, None, url.host, url.port, url.database).render_as_string()


def without_secrets(text: str, url: URL) -> str:
    """The text redacted, and rid of this URL's own passwords wherever one stands as a word."""
    secrets = [str(url.password)] if url.password else []
    for key, values in url.normalized_query.items():
        if re.fullmatch(_SECRET_KEY, key, re.IGNORECASE):
            secrets.extend(filter(None, values))
    for secret in secrets:
        for form in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = re.sub(rf"(?<!\w){re.escape(form)}(?!\w)", "***", text)
    return redact(text)


def _sqlite(name: str, folder: Path | None) -> URL:
    if name == ":memory:":
        raise InputError("a database in memory would keep nothing: name a file, as in sqlite:///cutbank.db")
    if re.search(r"\?\w+=", Path(name).name):
        raise InputError("a SQLite URL takes no parameters: leave out what follows the ?")
    return URL.create("sqlite", database=str(((folder or Path()) / Path(name).expanduser()).resolve()))
