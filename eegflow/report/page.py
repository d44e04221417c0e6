"""Fills the templates. Whatever is put into a page is escaped."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

import eegflow
from eegflow.core.text import count
from eegflow.report import text


def render(template: str, **values: Any) -> str:
    """One self-contained page."""
    return "".join(pieces_of(template, **values))


def pieces_of(template: str, **values: Any) -> Iterator[str]:
    return _environment().get_template(template).generate(version=eegflow.__version__, now=datetime.now(UTC), **values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("eegflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else text.replace_unprintable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"score": text.score, "percent": text.percent, "n": count, "duration": text.duration}
    environment.filters["p"] = text.p_value
    environment.tests["finite"] = text.is_defined
    return environment
