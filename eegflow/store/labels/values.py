"""What a label's texts stand for: numbers or classes, and which spellings are one class."""

import re
import unicodedata
from collections.abc import Collection, Iterable

GAPS = frozenset({"?", "."})  # as SPSS, SAS and Weka write what is missing
MOST_NUMBERED_CLASSES = 6  # as the sleep stages 0 to 5 are, beside W

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?", re.ASCII)
_CAPPED = re.compile(r"\d+\+", re.ASCII)  # BIDS hides the oldest people as 89+


def is_age(name: str) -> bool:
    return "age" in re.findall(r"[a-z]+", name.lower())


def is_code(name: str, text: str) -> bool:
    """01 names a site or a session, but an age of 08 is eight."""
    return bool(re.match(r"0\d", text)) and not is_age(name)


def capped(texts: Collection[str]) -> str | None:
    """The one value such as `89+`. Several, as in 1+ and 2+, are grades, and so are 1 and 1+."""
    found = {text for text in texts if _CAPPED.fullmatch(text)}
    return cap if len(found) == 1 and set(texts) != {cap := min(found), cap[:-1]} else None


def as_numbers(name: str, texts: Collection[str]) -> dict[str, float] | None:
    """Each text's number, or None if they are classes."""
    cap = capped(texts)
    if all(text == cap or _is_number(name, text) for text in texts):
        return {text: float(text.removesuffix("+")) for text in texts}
    return None


def number_notes(name: str, texts: Collection[str]) -> list[str]:
    cap = capped(texts)
    return [f"{cap!r} is taken as {cap[:-1]}"] if cap and as_numbers(name, texts) else []


def stray_words(name: str, texts: Collection[str]) -> list[str]:
    """Those that keep a label of many numbers from being one."""
    cap = capped(texts)
    words = sorted(text for text in texts if text != cap and not _NUMBER.fullmatch(text))
    n_numbers = sum(_is_number(name, text) for text in texts)
    are_codes = any(is_code(name, text) for text in texts if text.isdigit())
    return words if n_numbers > max(len(words), MOST_NUMBERED_CLASSES) and not are_codes else []


def usual_spellings(texts: Iterable[str]) -> dict[str, str]:
    """For each text, the first that differs from it only in letter case or a final full stop."""
    first: dict[str, str] = {}
    return {
        text: first.setdefault(unicodedata.normalize("NFC", text).casefold().removesuffix("."), text) for text in texts
    }


def _is_number(name: str, text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) and not is_code(name, text)
