"""The Jinja environment and its filters. All values are escaped, so users' text stays text."""

import re
from datetime import UTC, datetime
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from pymeasure_omega._version import __version__
from pymeasure_omega.core import (
    ReadingInfo,
    format_duration,
    format_si,
    format_time_scale,
    plural,
    reword,
)
from pymeasure_omega.report import _formatting
from pymeasure_omega.report._statistics import statistic_heading

_FROM_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "−0123456789")
# A number with its unit, or an interval such as "−2.5 +2.7 %".
_QUANTITY = re.compile(
    r"(?<![^ (])(?:−[\d.]+ )?[-+−]?\d[\d.,]* (?:[afpnµmkMG]?(?:s|Hz)|min|h|d|%)(?!\w)|± 1σ"
)


def _typeset(text: str) -> Markup:
    """Write exponents with <sup>, since many fonts draw Unicode superscripts in uneven sizes."""
    safe = (
        str(escape(text))
        .replace(" × ", "<wbr>&#8239;×&#8239;")
        .replace(" ± ", "&nbsp;<wbr>±&nbsp;")
    )
    return Markup(
        re.sub("[⁻⁰¹²³⁴-⁹]+", lambda m: f"<sup>{m[0].translate(_FROM_SUPERSCRIPTS)}</sup>", safe)
    )


def _unbroken(text: str) -> Markup:
    """Keep a line from breaking inside a flag such as --bridge, or before a number's unit."""
    safe = re.sub(r"(?<= )--[a-z][a-z-]+", r"<code>\g<0></code>", str(escape(text)))
    return Markup(_QUANTITY.sub(r'<span class="unbroken">\g<0></span>', safe))


templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
templates.globals |= {
    "version": __version__,
    "now": lambda: datetime.now(UTC),
}
templates.filters |= {
    "age": _formatting.age_text,
    "duration": format_duration,
    "e_notation": _formatting.e_notation,
    "elapsed": _formatting.elapsed_text,
    "has_frequency_readings": lambda run: ReadingInfo.from_settings(run.settings).is_frequency,
    "has_lambda_readings": lambda run: ReadingInfo.from_settings(run.settings).is_lambda,
    "phase": _formatting.phase_text,
    "plural": plural,
    "reword": lambda text: reword(text, "page"),
    "rounded": _formatting.rounded,
    "run_duration": _formatting.run_duration,
    "scientific": lambda *number: _typeset(_formatting.scientific(*number)),
    "si": format_si,
    "statistic_heading": statistic_heading,
    "tau": _formatting.tau_text,
    "time_scale": lambda run: format_time_scale(run._time_scale),
    "typeset": _typeset,
    "unbroken": _unbroken,
    "utc": _formatting.utc_text,
}


def macros() -> Any:
    """Return the macros of `macros.html`, which can be called like functions."""
    return templates.get_template("macros.html").module


def render_string(source: str, /, **variables: Any) -> Markup:
    """Render the template text `source`, which can use `macros` besides the `variables`."""
    return Markup(_compile(source).render(variables, macros=macros()).strip())


@cache
def _compile(source: str) -> jinja2.Template:
    return templates.from_string(source)
