"""Numbers and names, as a reader should see them."""

import math
import re

UNDEFINED = "–"

# Control characters and lone surrogates (a file name in another encoding) cannot be written to XML or UTF-8,
# and the marks that turn text around would garble what stands beside a name.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def replace_unprintable(text: object) -> str:
    return _UNPRINTABLE.sub("\ufffd", str(text))


def literal(name: object, most: int = 80) -> str:
    """A name for matplotlib, which would read what lies between dollar signs as a formula. A long one keeps its end."""
    text = " ".join(replace_unprintable(name).split())
    return (text if len(text) <= most else "…" + text[1 - most :]).replace("$", r"\$")


def is_defined(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def score(value: float | None, digits: int = 3) -> str:
    return f"{value:,.{digits}f}" if is_defined(value) else UNDEFINED


def p_value(p: float | None) -> str:
    return UNDEFINED if p is None or not is_defined(p) else f"{p:.3f}" if p >= 0.00095 else f"{p:.1e}"


def percent(share: float | None) -> str:
    """Whole percents, but never 0 for some or 100 for not all."""
    if share is None or not is_defined(share):
        return UNDEFINED
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "under 0.1\xa0%" if share < 0.5 else "over 99.9\xa0%"
    return f"{100 * share:.{1 if 0 < share < 0.01 or 0.99 < share < 1 else 0}f}\xa0%"


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits a span this long, in seconds, and its name."""
    return (3600.0, "h") if seconds >= 7200 else (60.0, "min") if seconds >= 600 else (1.0, "s")


def duration(seconds: float) -> str:
    size, unit = time_unit(seconds)
    return f"{seconds / size:,.1f}".removesuffix(".0") + f"\xa0{unit}"
