"""The templates of the report and the live page. Every value is escaped, unless it is our own."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from flowcount.present import chart, events, names, verdict, who, wording
from flowcount.sketch.keys import KEY_TABLE
from flowcount.units import format_time
from flowcount.version import VERSION


@cache
def _asset(name: str) -> Markup:
    return Markup(files(__package__).joinpath("templates", name).read_text())


def _allowed(name: str) -> str:
    """How a Content-Security-Policy names exactly that text."""
    return f"'sha256-{b64encode(sha256(_asset(name).encode()).digest()).decode()}'"


def report_policy(form_action: str = "none") -> str:
    return (
        f"default-src 'none'; style-src {_allowed('style.css')}; img-src data:; "
        f"base-uri 'none'; form-action '{form_action}'"
    )


def live_policy() -> str:
    return (
        f"{report_policy('self')}; script-src {_allowed('refresh.js')}; connect-src 'self'; "
        "frame-ancestors 'none'"
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals |= {
        "asset": _asset,
        "titles": {name: key.title for name, key in KEY_TABLE.items()},
        "events": events,
        "format_time": format_time,
        "names": names,
        "sparkline": chart.sparkline,
        "verdicts": verdict,
        "version": VERSION,
        "views": who,
        "wording": wording,
    }
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
