"""Self-contained HTML. Every text is escaped, and nothing is fetched or run."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from bayesqns.version import __version__


def render(template: str, **content: object) -> str:
    """One of the templates, filled in."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader("bayesqns.report"), autoescape=True, trim_blocks=True)
    return environment.get_template(template).render(version=__version__, **content)


def picture(plot: Callable[[Figure], Figure], dpi: int = 110) -> str:
    """A PNG as a data URL, in Matplotlib's own style, whatever the user's is. Empty, with a warning, if that fails."""
    buffer = io.BytesIO()
    try:
        with matplotlib.style.context("default"):
            options: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
            plot(Figure()).savefig(buffer, format="png", dpi=dpi, **options)
    except Exception as error:  # A picture is not worth a result.
        warnings.warn(f"A picture could not be drawn, and is left out: {type(error).__name__}: {error}", stacklevel=2)
        return ""
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
