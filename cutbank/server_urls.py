"""A database server's URL as people write it, made fit for SQLAlchemy's parser."""

import re
from urllib.parse import unquote, urlencode

from cutbank.errors import InputError
from cutbank.passwords import IN_QUERY, remember_passwords

_SEVERAL_HOSTS = re.compile(
    r"(postgres[\w+]*://(?:[^:/]*(?::[^@]*)?@)?)([^/?@]*,[^/?@]*)(/[^?@]*)?(?:\?(.*))?", re.DOTALL
)
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]+))(?::(\d+))?")


def parseable(url: str) -> str:
    """The URL, with a list of PostgreSQL hosts moved into its parameters. One with a stray @ is refused.

    Part of its password would be taken for the host, looked up, and shown.
    """
    remember_passwords(url)
    after_user = re.match(r"[^:]*://[^:/]*:(.*)", url, re.DOTALL)
    if (after_user and after_user[1].count("@") > 1) or any("@" in secret[0] for secret in IN_QUERY.finditer(url)):
        raise InputError("the database URL has an @ too many: write one in a password or a parameter as %40")
    if (found := _SEVERAL_HOSTS.fullmatch(url)) is None:
        return url
    start, listed, name, parameters = found.groups("")
    hosts = [host for each in listed.split(",") if (host := _HOST.fullmatch(each))]
    if len(hosts) <= listed.count(","):
        raise InputError("the database URL's hosts cannot be read: list them as HOST:PORT,HOST:PORT")
    moved = {"host": ",".join(unquote(host[1] or host[2]) for host in hosts)}
    if any(host[3] for host in hosts) or "port=" not in parameters:
        moved["port"] = ",".join(host[3] or "" for host in hosts)
    return f"{start}{name or '/'}?{'&'.join(filter(None, [urlencode(moved), parameters]))}"
