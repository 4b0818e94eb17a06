"""The ways one date, one time of day and one zone are written."""

import datetime
import re
import unicodedata
from functools import lru_cache

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari janner",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus augusti",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre desember",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # June or July
}
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)"
NUMBERED = r"(?:q|qtr|quarter|w|wk|kw|week)"  # before the number of a quarter or a week

# Hours ahead of UTC. Abbreviations with several meanings (CST, IST, BST) are left for the user to explain.
OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
OFFSETS |= {"eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
ZONES = {"wet/west": "Europe/Lisbon", "cet/cest": "Europe/Brussels", "eet/eest": "Europe/Helsinki"}
ZONES |= {"mez/mesz": "Europe/Berlin", "gmt/bst": "Europe/London", "est/edt": "America/New_York"}

LATEST_SHORT_YEAR = 2049  # 49 is 2049 and 50 is 1950
Day = tuple[int, int, int]


def unaccented(text: str) -> str:
    return (
        text
        if text.isascii()
        else "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    )


def month_number(text: str) -> int | None:
    return MONTHS.get(unaccented(text).lower().rstrip("."))


def day_readings(text: str) -> dict[str, Day]:
    """Each valid (year, month, day) that lower-case text can mean, under the name of its order.

    The order is "day" or "month" for text that can be read only one way. A two-digit year is left under 100.
    """
    readings = {}
    for order, (year, month, day) in _candidates(re.sub(f"^{WEEKDAY}", "", text)).items():
        try:
            datetime.date(year if year >= 100 else 2000 + year, month, day)
        except (ValueError, OverflowError):
            continue
        if year < 100 or 1000 <= year <= 2999:
            readings[order] = (year, month, day)
    return readings


def _candidates(text: str) -> dict[str, Day]:
    if (mark := re.search(rf"(?<![a-z])({NUMBERED}) ?(\d\d?)(?!\d)", text)) and (
        year := re.fullmatch(r"[-/, ]*(\d{4})[-/, ]*", text.replace(mark[0], ""))
    ):
        text = f"{year[1]}{'q' if mark[1][0] == 'q' else 'w'}{int(mark[2])}"
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?(?:\.0)?", text):
        return {"day" if found[3] else "month": (int(found[1]), int(found[2]), int(found[3] or 1))}
    if found := re.fullmatch(r"(\d{4})(?:[- ]?q([1-4])|\.0)?", text):
        return {"month": (int(found[1]), 3 * int(found[2] or 1) - 2, 1)}
    if found := re.fullmatch(r"(\d{4})-?w(\d\d?)(?:-(\d))?", text):
        try:
            monday = datetime.date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        except ValueError:
            return {}
        return {"day": (monday.year, monday.month, monday.day)}
    words = [word for word in re.findall(r"[a-z]+|\d+", text) if word not in ("de", "of", "st", "nd", "rd", "th", "m")]
    digits = [word for word in words if word.isdigit()]
    if len(words) - len(digits) > 1 or len(words) not in (2, 3) or any(len(word) not in (1, 2, 4) for word in digits):
        return {}
    numbers = list(map(int, digits))
    if len(digits) < len(words):
        month = MONTHS.get(next(word for word in words if not word.isdigit()), 0)
        if len(digits) == 1:
            if len(digits[0]) == 4 or numbers[0] > 31:
                return {"month": (numbers[0], month, 1)}
            return {"my" if words[1].isdigit() else "ym": (numbers[0], month, 1)} if len(digits[0]) == 2 else {}
        if len(digits[0]) == 4:
            return {"day": (numbers[0], month, numbers[1])}
        return {"day": (numbers[1], month, numbers[0])} if len(digits[1]) > 1 else {}
    if len(digits) == 2:
        if len(digits[0]) == 4 or len(digits[1]) == 4:
            return {"month": (max(numbers), min(numbers), 1)}
        return {"my": (numbers[1], numbers[0], 1), "ym": (numbers[0], numbers[1], 1)}
    first, second, third = numbers
    if len(digits[0]) == 4:
        return {"day": (first, second, third)}
    readings = {"dmy": (third, second, first), "mdy": (third, first, second)} if len(digits[2]) > 1 else {}
    if len(digits[0]) == 2 and len(digits[2]) < 4:
        readings["ymd"] = (first, second, third)
    return readings


_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?[(\[]?(?P<zone>[^()\[\]]*)[)\]]?"
)


@lru_cache(maxsize=4096)
def clock_reading(text: str) -> tuple[int, str] | None:
    """Seconds since midnight and the zone as written, from lower-case text."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"] or 0)
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    zone = re.sub(r"^(dst|x|\*)$", "", found["zone"].strip())  # these only mark the hour that comes twice
    return (seconds, zone) if minute < 60 and second < 60 and seconds <= 86400 else None


def offset_seconds(zone: str) -> int | None:
    """How far a zone written as cet, +01:00 or utc-3 is ahead of UTC."""
    if zone in OFFSETS:
        return 3600 * OFFSETS[zone]
    found = re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?", zone)
    if not found or int(found[2]) > 14:
        return None
    return (3600 * int(found[2]) + 60 * int(found[3] or 0)) * (-1 if found[1] == "-" else 1)
