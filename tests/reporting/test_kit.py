"""The charts and the templates that every report is made of."""

from xml.etree import ElementTree

import jinja2
import numpy as np
import pytest

from leakloc.reporting.axes import axis_around, axis_to, time_axis
from leakloc.reporting.charts import Chart, Pen
from leakloc.reporting.formats import figure, percent
from leakloc.reporting.pages import render
from leakloc.reporting.svg import element

MARKUP = "\"><script>&amp;'é"
NAN = float("nan")


def marks(chart, name):
    return ElementTree.fromstring(chart.svg("A chart")).findall(f".//{{*}}{name}")


def chart_of(values):
    chart = Chart(axis_to(10), axis_around(values, least_span=0.5), (400, 200))
    chart.line(np.arange(len(values)), values, Pen("red"))
    return chart


def strokes(chart):
    """The red line's unbroken parts, in pixels."""
    steps = "".join(path.get("d") for path in marks(chart, "path") if path.get("stroke") == "red")
    return [np.array(part.split(), float).reshape(-1, 2) for part in steps.split("M")[1:]]


def test_text_and_attributes_stay_text_and_elements_nest():
    parsed = ElementTree.fromstring(element("g", element("text", MARKUP, class_=MARKUP, font_size=9.04, x=None)))
    assert [(child.text, child.attrib) for child in parsed] == [(MARKUP, {"class": MARKUP, "font-size": "9"})]


def test_a_chart_keeps_its_label_and_titles_as_text():
    parsed = ElementTree.fromstring(Chart(axis_to(1, MARKUP), axis_to(1, MARKUP), (400, 200)).svg(MARKUP))
    assert (parsed.get("aria-label"), list(parsed.itertext()).count(MARKUP)) == (MARKUP, 2)


def test_a_line_breaks_at_gaps_and_a_lone_value_is_a_dot():
    chart = chart_of([1, 2, NAN, 3, NAN, NAN, 4, 5, 6])
    assert ([len(part) for part in strokes(chart)], len(marks(chart, "circle"))) == ([2, 3], 1)


def test_a_value_is_drawn_level_with_its_tick():
    chart = chart_of([10, 20, 50])
    heights = {text.text: float(text.get("y")) - 4 for text in marks(chart, "text") if text.get("text-anchor")}
    assert strokes(chart)[0][:, 1] == pytest.approx([heights["10"], heights["20"], heights["50"]])
    assert heights["50"] < heights["10"]


@pytest.mark.parametrize("values", [[], [NAN, NAN]])
def test_no_values_give_an_empty_frame(values):
    chart = chart_of(values)
    assert (strokes(chart), marks(chart, "circle"), "nan" in chart.svg("")) == ([], [], False)


@pytest.mark.parametrize("value", [0, -3.3, 1234.5, 1e30])
def test_a_constant_lies_inside_an_axis_whose_labels_differ(value):
    axis = axis_around([value] * 3, least_span=0.5)
    assert 0.2 < axis.share(value) < 0.8
    assert 3 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 8


def test_a_dot_beyond_an_axis_is_drawn_on_its_edge():
    chart = Chart(axis_to(1), axis_to(1), (400, 200))
    chart.dots([1, 7, NAN], [0, -2, 0], "red", radius=2)
    on_edge, beyond = marks(chart, "circle")
    assert on_edge.attrib == beyond.attrib


@pytest.mark.parametrize(
    ("last", "labels", "title"),
    [
        ("2025-03-03T00", ["23:59", "03 Mar", "00:01"], "2025-03-03"),
        ("2025-03-03T23", ["03 Mar", "06:00", "12:00", "18:00"], "2025-03-03"),
        ("2025-03-07T00", ["03 Mar", "04 Mar", "05 Mar", "06 Mar", "07 Mar"], "2025-03-03 to 2025-03-07"),
        ("2027-03-03T00", ["Apr 2025", "Nov 2025", "May 2026", "Dec 2026"], "2025-03-03 to 2027-03-03"),
    ],
)
def test_times_are_labelled_to_suit_their_span(last, labels, title):
    axis = time_axis(*np.array(["2025-03-03", last], "datetime64[s]").astype(float))
    assert (list(axis.ticks.values()), axis.title) == (labels, title)


def test_numbers_have_no_exponent_and_a_doubt_is_never_rounded_away():
    assert [figure(value) for value in (0, 0.004, 1.234, 12345.6)] == ["0.00", "0.00", "1.23", "12,346"]
    assert [percent(0.999), percent(0.5), percent(0.001, short=True)] == ["over 99 %", "50 %", "<1 %"]


def test_a_page_escapes_its_values_and_refuses_to_miss_one():
    values = dict.fromkeys(("title", "measured", "modelled", "faulty"), "x") | {"remarks": [MARKUP]}
    values |= dict.fromkeys(("findings", "conclusions", "sensors", "plots"), ())
    page = render("checking/page.html", about=MARKUP, **values)
    assert ("<script" in page, page.count("&lt;script")) == (False, 2)
    with pytest.raises(jinja2.UndefinedError, match="about"):
        render("checking/page.html", **values)
