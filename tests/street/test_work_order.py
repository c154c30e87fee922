"""The work order, as Chromium prints it."""

import re

import pytest

from leakloc.errors import InputError
from leakloc.street.geography import Geography
from leakloc.street.search import area_of, search_for
from leakloc.street.tiles import configured_tiles
from leakloc.street.work_order import MOST_SECTIONS, work_order
from street_support import grid_text, network_of, result_with


@pytest.mark.parametrize(
    ("pipes", "prefix", "pages"),
    [(1, "", 1), (10, "", 1), (56, "a_very_long_name_from_GIS_", 2), (220, "link_", 2)],
)
def test_it_prints_on_one_or_two_pages_and_fits_a_phone(browser, tmp_path, pipes, prefix, pages):
    network = network_of(grid_text(11, prefix=prefix), tmp_path)
    result = result_with(dict.fromkeys(network.pipe_ids[:pipes], 0.9 / pipes), warnings=["A long note. " * 40] * 5)
    search = search_for(result, network, "Result 1")
    listed = min(len(area_of(search, network).sections), MOST_SECTIONS)
    html = work_order([search], Geography(network, "EPSG:27700"), site="town")
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        page.set_content(html)
        assert (page.locator("tr.section").count(), page.evaluate("document.body.scrollWidth")) == (listed, 390)
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == pages
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
        assert page.evaluate("document.body.scrollWidth") == 703


def test_it_carries_every_caution_and_marks_where_most_of_the_chance_is_used_up(tmp_path):
    network, cautions = network_of(grid_text(11), tmp_path), [f"Caution {number}." for number in range(9)]
    chances = {"E0_0": 0.6, "E9_9": 0.3, "E0_9": 0.06, "E9_0": 0.03}
    html = work_order([search_for(result_with(chances, warnings=cautions), network, "")], Geography(network), site="")
    assert [caution for caution in cautions if caution not in html] == []
    before, _, after = html.partition("Most of the chance is used up")
    assert ["E9_9" in before.partition("<tbody>")[2], "E0_9" in after, "E9_0" in after] == [True] * 3


def test_names_stay_text_and_a_result_without_a_leak_says_so(tmp_path):
    network = network_of(grid_text(2, prefix="<u>&"), tmp_path)
    result = result_with({"<u>&E0_0": 1.0}, verdict="no_leak", conclusive=False, warnings=["<u>"])
    html = work_order([search_for(result, network, "<u>")], Geography(network), site="<u>")
    assert ("<u>" in html, "Do not dig" in html, "Likeliest" in html) == (False, True, False)


def test_the_scale_bar_measures_the_pipes(grid):
    for crs in ("EPSG:27700", None):
        html = work_order([search_for(result_with({"E2_2": 1.0}), grid, "")], Geography(grid, crs), site="town")
        x0, _, x1, _ = map(float, re.search(r'd="M([\d. ]+)" fill="none" stroke="#c0261c"', html)[1].split())
        pixels, metres = re.search(r'class="scale" d="M12 \d+v5h([\d.]+).*?(\d+) m<', html).groups()
        assert (x1 - x0) / float(pixels) * int(metres) == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    "url", ["tiles/{z}/{x}/{y}", "http://{s}.localhost/{z}/{x}/{y}", "http://localhost/{z}/{x}", "http://a;b/{z}{x}{y}"]
)
def test_a_tile_address_that_cannot_work_is_refused(url):
    with pytest.raises(InputError, match="tile address"):
        configured_tiles(url, "Our own survey")
