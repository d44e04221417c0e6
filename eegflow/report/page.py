"""Fills the templates beside this module. Whatever is put into a page is escaped."""

from datetime import UTC, datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

import eegflow
from eegflow.core.words import count
from eegflow.report import text


def render(template: str, **values: Any) -> str:
    """One self-contained page."""
    return _environment().get_template(template).render(version=eegflow.__version__, now=datetime.now(UTC), **values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("eegflow.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else text.printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"score": text.score, "percent": text.percent, "n": count, "duration": text.duration}
    environment.tests["finite"] = text.is_defined
    return environment
