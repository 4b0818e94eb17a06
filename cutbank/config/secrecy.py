"""Keeping passwords and webhook secrets out of what is logged or sent."""

import re
from contextlib import suppress
from urllib.parse import unquote, urlsplit

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.passwords import hide_passwords
from cutbank.store.urls import parse_url, without_secrets

# Chat services put the secret in the path, and others in the query or before the host.
_WEB_ADDRESS = re.compile(r"(https?://)(?:[^\s/]*@)?([^\s/?#@]*)([/?#][^\s\"']+)?", re.IGNORECASE)
# Shorter parts of a URL are words such as "hooks" or "v1", which a message may well need.
_SHORTEST_TOKEN = 10


def scrub(text: str, config: Config | None) -> str:
    """The text with no password of any URL, no more than the host of a web address, and none of a project's secrets."""
    text = hide_passwords(_WEB_ADDRESS.sub(lambda found: f"{found[1]}{found[2]}{'/***' if found[3] else ''}", text))
    if config is None:
        return text
    with suppress(InputError):
        text = without_secrets(text, parse_url(config.database_url, config.folder))
    with suppress(ValueError):
        parts = urlsplit(config.notify.webhook_url or "")
        words = re.split(r"[/&=]", f"{parts.username or ''}/{parts.path}/{parts.query}")
        for secret in filter(None, [parts.password, *(word for word in words if len(word) >= _SHORTEST_TOKEN)]):
            for form in (secret, unquote(secret)):
                text = re.sub(rf"(?<!\w){re.escape(form)}(?!\w)", "***", text)
    return text
