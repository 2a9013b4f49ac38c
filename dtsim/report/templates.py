"""Fills in a page's template. Every text is escaped, and its control characters are spelt out."""

import base64
import hashlib
from pathlib import Path

import jinja2
from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter

from dtsim.highlighting import DtsimLexer
from dtsim.report import traffic
from dtsim.report.charts import Chart
from dtsim.support.text import printable


def rendered(template: str, /, **values: object) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters |= {"svg": _inline, "highlighted": highlighted}
    code_style = Markup(HtmlFormatter(style="friendly", nobackground=True).get_style_defs(".source"))
    # The page lets only the script with this digest run.
    script = (Path(__file__).parent / "controls.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = templates.get_template(template)
    return page.render(code_style=code_style, script=Markup(script), script_digest=digest, **values)


def highlighted(source: str) -> Markup:
    lines = (printable(line.expandtabs(4)) for line in source.split("\n"))
    return Markup(highlight("\n".join(lines), DtsimLexer(), HtmlFormatter(nowrap=True)))


def _inline(picture: Chart | traffic.Drawn, salt: str = "") -> Markup:
    """Both escape their own text."""
    return Markup(picture.inline(salt) if isinstance(picture, Chart) else picture.svg)
