"""SVG elements. They carry their own styles, so a drawing looks the same in a page and as an image."""

import base64
from collections.abc import Iterable

from markupsafe import Markup, escape

from leakloc.arrays import Floats

INK, MUTED, GRID, BLUE, RED = "#15222f", "#566675", "#dbe2e9", "#0b63b5", "#c0261c"

Attribute = str | float | None


def element(name: str, /, *children: str, **attributes: Attribute) -> Markup:
    """Attributes, and children that are not elements, are escaped. Write `stroke_width` and `class_`; None omits."""
    written = "".join(_attribute(key, value) for key, value in attributes.items() if value is not None)
    return Markup(f"<{name}{written}>{Markup().join(children)}</{name}>" if children else f"<{name}{written}/>")


def _attribute(key: str, value: Attribute) -> str:
    text = f"{round(value, 1):g}" if isinstance(value, float) else escape(value)
    return f' {key.rstrip("_").replace("_", "-")}="{text}"'


def points(pixels: Floats) -> str:
    return " ".join(f"{x:.1f} {y:.1f}" for x, y in pixels.tolist())


def path(lines: Iterable[Floats], colour: str, width: float, dashes: str | None = None) -> Markup:
    """Each line is in pixels, of shape (points, 2)."""
    steps = "".join(f"M{points(line)}" for line in lines)
    if not steps:
        return Markup()
    return element("path", d=steps, fill="none", stroke=colour, stroke_width=width, stroke_dasharray=dashes)


def drawing(label: str, size: tuple[int, int], parts: Iterable[str], **style: Attribute) -> Markup:
    """`label` is for readers who cannot see it. Text is centred on its place."""
    frame = {"xmlns": "http://www.w3.org/2000/svg", "viewBox": f"0 0 {size[0]} {size[1]}", "role": "img"}
    font = {"font_family": "system-ui, sans-serif", "font_size": "11", "text_anchor": "middle"}
    return element("svg", *parts, **frame, aria_label=label, **font, stroke_linejoin="round", **style)


def data_url(svg: Markup) -> str:
    """The source of an `img`, which a reader can copy or save."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
