"""Lengths of time as people write them."""

import math
import re

from cutbank.errors import InputError

_SECONDS = {
    name: seconds
    for seconds, names in (
        (0.001, "ms"),
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86400, "d day days"),
        (604800, "w week weeks"),
    )
    for name in names.split()
}
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_PART = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")


def parse_duration(duration: str | float) -> float:
    """Seconds from text such as `90s`, `10m` or `1h 30m`. A bare number is seconds."""
    text = str(duration).strip().lower()
    parts = _PART.findall(text)
    if isinstance(duration, int | float) and not isinstance(duration, bool):
        seconds = float(duration)
    elif re.fullmatch(_NUMBER, text):
        seconds = float(text)
    elif parts and not _PART.sub("", text) and all(unit in _SECONDS for _, unit in parts):
        seconds = sum(float(amount) * _SECONDS[unit] for amount, unit in parts)
    else:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{duration!r} is not a length of time; examples are 90s, 10m and 1h30m")
    return seconds
