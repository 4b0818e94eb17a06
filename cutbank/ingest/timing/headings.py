"""What a column's heading says about time."""

import re
from functools import lru_cache
from typing import Literal

from cutbank.ingest.grid import key

_YEAR = ("year", "yr", "yyyy", "jahr", "ano", "año", "année", "anno", "jaar", "år")
_MONTH = ("month", "mo", "mm", "mon", "monat", "mes", "mês", "mois", "mese", "maand")
_DAY = ("day", "dy", "dd", "tag", "dia", "día", "jour", "giorno", "dag")
_HOUR = ("hour", "hr", "hh", "he", "stunde", "hora", "heure", "ora", "uur")
_PART_WORDS = {
    "year": (*_YEAR, "yy"),
    "quarter": ("quarter", "qtr", "quartal", "trimestre", "kvartal", "kwartaal"),
    "month": (*_MONTH, "mth", "mnth", "måned", "månad"),
    "week": ("week", "wk", "weeknum", "woche", "kw", "kalenderwoche", "semana", "semaine", "settimana", "uke", "vecka"),
    "day": (*_DAY, "doy", "jday", "yday"),
    "hour": _HOUR,
    "minute": ("minute", "minutes", "mn"),
    "period": ("period", "periodo", "período", "période", "periode", "interval"),
}
_PART_OF = {word: part for part, words in _PART_WORDS.items() for word in words}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "inicio", "início", "début", "desde"}
_ENDS = {"end", "ending", "ended", "he", "to", "until", "bis", "ende", "fin", "fim", "hasta", "endtime"}
_QUALIFIERS = {"no", "nr", "nu", "num", "number", "obs", "iso", "calendar", "julian", "local", "utc", "gmt", "cet"}
_QUALIFIERS |= {"delivery", "opr", "operating", "trading", "settlement", *_STARTS, *_ENDS} - {"he"}
_TIME_WORDS = {"date", "dates", "time", "datetime", "timestamp", "week", "datum", "data", "fecha", "zeit", "dato", "ds"}
_TIME_WORDS |= {"mtu", "hour", "yyyymm", "yyyymmdd", "period", *_YEAR, *_MONTH, *_DAY} - {"mm", "mo", "mon"}


def words(text: str) -> list[str]:
    """In lower case. HourEnding and hour_ending are two words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def names_time(text: str) -> bool:
    found = words(text)
    return len(found) <= 5 and not text.endswith(":") and not _TIME_WORDS.isdisjoint(found)


@lru_cache(maxsize=4096)
def part_named(heading: str) -> str | None:
    """The part of a time that a column so headed holds: "Delivery Hour" is an hour, and "Peak hour" is nothing."""
    if heading == "kW" or re.search(r"\d", re.sub(r"[(\[].*", "", heading)):
        return None
    if key(heading) in _PART_OF:
        return _PART_OF[key(heading)]
    found = " ".join(words(re.sub(r"[(\[].*", "", heading)))
    found = re.sub(r" of (the )?year$|(?<=day) of (the )?month$|(?<=hour) of (the )?day$", "", found)
    rest = [word for word in found.split() if word not in _QUALIFIERS]
    return _PART_OF.get(rest[0]) if len(rest) == 1 else None


def units_named(heading: str) -> set[str]:
    """The parts of a time that a heading mentions anywhere."""
    return {_PART_OF[word] for word in words(heading) if word in _PART_OF and word not in ("mm", "dd", "hh", "yyyy")}


def side_named(heading: str) -> Literal["start", "end"] | None:
    """Which end of its interval a time so headed marks. "From - To" is known by its start."""
    found = words(heading)
    return "start" if _STARTS.intersection(found) else "end" if _ENDS.intersection(found) else None
