"""matplotlib figures as SVG that can stand inside a page."""

import io
import warnings
from collections.abc import Callable
from xml.etree import ElementTree

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_WIDTH_INCHES = 4.8
_STYLE = {
    "svg.fonttype": "none",  # text stays text, and the browser finds a font for any script
    "svg.hashsalt": "streambope",  # the same report gives the same page
    "text.parse_math": False,
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3af",
    "xtick.color": "#4b5563",
    "ytick.color": "#4b5563",
    "axes.labelcolor": "#4b5563",
    "legend.frameon": False,
}


def svg_of(draw: Callable[[Axes], None], key: str, label: str, height: float = 2.6) -> str:
    """`key` makes the drawing's ids unique in the page; `label` is for screen readers."""
    text = io.StringIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that only matplotlib's own font lacks
        figure = Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(text, format="svg", transparent=True)
    root = ElementTree.fromstring(text.getvalue())
    for element in list(root.iter()):
        element.tag = _local(element.tag)
        element[:] = [child for child in element if _local(child.tag) not in ("metadata", "style")]
        element.attrib = {
            _local(name): _keyed(_local(name), value, key) for name, value in element.items()
        }
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": label}
    return ElementTree.tostring(root, encoding="unicode")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _keyed(attribute: str, value: str, key: str) -> str:
    if attribute == "id":
        return f"{key}-{value}"
    return value.replace("#", f"#{key}-") if attribute in ("href", "clip-path") else value
