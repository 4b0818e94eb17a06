"""Finding the passwords in a text, and hiding them. Every error and all that a command says passes through here."""

import re

SECRET_KEY = r"[\w.-]*(?:password|passwd|pwd|secret|token)[\w.-]*"
IN_QUERY = re.compile(rf"([?&;]{SECRET_KEY})=[^\s&]*", re.IGNORECASE)
# Greedy up to the last @, since people write passwords with @ and / unescaped. A URL taken for a file's name loses a
# slash, a user's name may hold an @, and advice writes the word PASSWORD.
_IN_AUTHORITY = re.compile(r"((?:://|(?<=\w\w):/)[^\s:/]*):(?!PASSWORD@)\S*@")
_AS_KEYWORD = re.compile(r"(?<![\w.-])((?:ssl)?password)=(?:'[^']*'|[^\s&]+)", re.IGNORECASE)
_WHOLE = (
    re.compile(r"\w\w://?[^:/]*(:.+@)", re.DOTALL),
    re.compile(rf"[?&;]{SECRET_KEY}(=[^&]+)", re.IGNORECASE),
)
_remembered: dict[str, str] = {}


def hide_passwords(text: str) -> str:
    """The text as it may be shown: with no password of a URL, however that was mangled, or of a connection string."""
    for secret in sorted(_remembered, key=len, reverse=True):
        text = text.replace(secret, _remembered[secret])
    text = _IN_AUTHORITY.sub(r"\1:***@", IN_QUERY.sub(r"\1=***", text))
    return _AS_KEYWORD.sub(r"\1=***", text)


def remember_passwords(*words: str) -> None:
    """Take note of those in URLs that stand alone, as arguments do. Inside a message a space would seem to end them."""
    for word in words:
        for found in (found for pattern in _WHOLE for found in pattern.finditer(word)):
            if re.search(r"\s", secret := found[1]):
                forms = (secret, repr(secret)[1:-1], re.sub(r"/(\.?/)+", "/", secret))
                _remembered.update(dict.fromkeys(forms, ":***@" if secret.startswith(":") else "=***"))
