"""The live page and the report, put together from the files in ``web/`` and Plotly's script."""

from importlib.resources import files
from pathlib import Path
from string import Template

_SHARED_SCRIPTS = ("rows", "charts", "maps", "panels")


def html(page: str, **fields: str) -> str:
    """The ``"live"`` page or the ``"report"``, with ``fields`` that are HTML already."""
    shared = {"style": _text("page.css"), "panels": _text("panels.html")}
    return Template(_text(f"{page}.html")).substitute(shared | fields)


def script(page: str) -> str:
    """All the JavaScript of a page, so that it loads none from elsewhere."""
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    return ";\n".join([plotly, *(_text(f"{name}.js") for name in (*_SHARED_SCRIPTS, page))])


def _text(name: str) -> str:
    return (Path(__file__).with_name("web") / name).read_text("utf-8")
