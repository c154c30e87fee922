"""The report as text, as a page and from the command line."""

import json

import pytest

from hydraulics_support import inp
from leakloc.cli.main import main
from reporting_support import exact_model, field_model, report_of, train
from service_support import browser  # noqa: F401

MARKUP = "<img/src=x>&amp'é"
PLACES = "R 0 0\nA 5 0\nB 9 0\nC 5 -3\nD 9 -3\nE 11 -3\nF 12 -4"


@pytest.fixture
def folder(tmp_path):
    exact_model().save(tmp_path / "town")
    return str(tmp_path / "town")


@pytest.mark.parametrize("model", [exact_model, field_model])
def test_the_text_fits_a_terminal_and_says_that_it_is_simulated(model):
    text = report_of(model()).to_text()
    assert len(text.splitlines()) <= 45
    assert max(map(len, text.splitlines())) <= 100
    assert "simulated" in text
    assert f"{report_of(model()).to_dict()['all']['elm']['position_nrmse']:.4f}" in text


def test_the_page_stands_alone_and_shows_ids_as_text(browser, tmp_path):  # noqa: F811
    content = inp(junctions="F 18 1", pipes=f"{MARKUP} E F 150 60 115", coordinates=PLACES)
    model = train(content, sensors=list("ABCD"), leak_lps=(0.5, 2))
    model.name = "<b>town</b>"
    report, path = model.report(), tmp_path / "report.html"
    path.write_text(report.to_html(), encoding="utf-8")
    page, requests = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert requests == [path.as_uri()]
    assert page.locator("img, b, script").count() == 0
    assert page.inner_text("h1") == "RMSE report of <b>town</b>"
    assert MARKUP in page.locator(".pipes tbody td:first-child").all_inner_texts()
    assert page.locator("polyline").count() == 7
    assert page.locator(".plots svg").first.locator("circle").count() == report.to_dict()["cases"]["leaks"]
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_page_is_not_written_over_the_model_through_a_link(folder, tmp_path, capsys):
    network = tmp_path / "town" / "network.inp"
    before = network.read_bytes()
    (tmp_path / "out.html").hardlink_to(network)
    assert main(["report", folder, "--html", str(tmp_path / "out.html")]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert network.read_bytes() == before


def test_the_command_prints_one_json_document_and_writes_the_page(folder, tmp_path, capsys):
    assert main(["report", folder, "--json", "--html", str(tmp_path / "out.html")]) == 0
    assert json.loads(capsys.readouterr().out) == report_of(exact_model()).to_dict()
    assert (tmp_path / "out.html").read_text("utf-8") == report_of(exact_model()).to_html()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("town", "is a folder"), ("no/out.html", "does not exist"), ("town/network.inp", "not replaced")],
)
def test_a_bad_place_for_the_page_is_refused_before_the_work(folder, tmp_path, capsys, name, cause):
    assert main(["report", folder, "--html", str(tmp_path / name)]) == 2
    message = capsys.readouterr().err
    assert cause in message
    assert "Locating" not in message
