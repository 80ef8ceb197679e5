"""Self-contained HTML pages: templates that escape what they are given, and embedded pictures."""

import base64
import io
import warnings
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from femaxwell.case.dimensions import ADJECTIVES
from femaxwell.case.units import Units
from femaxwell.runtime.wording import counted

# Dots an inch: sharp on a dense screen when a figure fills the page's width.
RESOLUTION = 130
_TEMPLATES = Environment(
    loader=PackageLoader("femaxwell.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def render(template: str, **context: Any) -> str:
    """Fill a file of ``templates/``. Every value is escaped, unless it is ``Markup``.

    Every page takes a ``name``, ``warnings``, the text of its ``case``, and ``cards``: the headline
    figures, each with a title, a value and a remark.
    """
    return _TEMPLATES.get_template(template).render(count=counted, **context)


def per_unit_note(units: Units, is_thermal: bool) -> str:
    """What a page says of a mesh with fewer dimensions."""
    if units.dimension == 3:
        return ""
    return f"The mesh is {ADJECTIVES[units.dimension]}: {units.per_unit(is_thermal)}."


def image_html(png: bytes, alt: str) -> Markup:
    data = base64.b64encode(png).decode("ascii")
    return Markup('<img alt="{}" src="data:image/png;base64,{}">').format(alt, data)


def figure_html(figure: Figure, alt: str) -> Markup:
    """The figure as an embedded picture. Pass users' names through ``plain`` to put them in it."""
    return image_html(_saved(figure, "png", Software=None), alt)


def figure_pdf(figure: Figure) -> bytes:
    # Journals ask for fonts of this type, and a date would make each copy differ.
    with rc_context({"pdf.fonttype": 42}):
        return _saved(figure, "pdf", CreationDate=None)


def _saved(figure: Figure, kind: str, **metadata: None) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=kind, dpi=RESOLUTION, metadata=metadata)
    return content.getvalue()


def plain(text: str) -> str:
    """Keep Matplotlib from reading text between dollar signs as mathematics."""
    return text.replace("$", r"\$")
