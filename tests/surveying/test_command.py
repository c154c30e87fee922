"""`leakloc survey`, as a user runs it."""

import json
import re
import shutil
from dataclasses import replace

import pytest

from leakloc.cli.main import main
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.street.geography import Geography
from leakloc.street.svg_map import PART_COLOURS
from leakloc.surveying.report import report_html
from survey_support import ESTATE, READINGS, SENSORS, sample_survey

FIELDS = "leakage_lps leakage_interval_lps leaks search_order closed_valves sensors night_flow warnings"


def test_it_writes_every_file_and_keeps_users_text_as_text(tmp_path, capsys):
    (network := tmp_path / "estate.inp").write_text(ESTATE.read_text().replace("P17 ", "<b>P17 "))
    names = {"--calibrated": "new.inp", "--html": "report.html", "--gis": "leaks.geojson", "--work-order": "order.html"}
    outputs = [word for flag, name in names.items() for word in (flag, tmp_path / name)]
    assert main([str(word) for word in ("survey", network, READINGS, "--sensors", SENSORS, "--json", *outputs)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert set(FIELDS.split()) <= set(found) and found["leakage_lps"] == sample_survey().leakage_lps
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;P17" in report and "<b>P17" not in report and "<script" not in report and "src=" not in report
    assert report.count("<svg") == 2 + len(found["sensors"])
    features = [feature["properties"] for feature in json.loads((tmp_path / "leaks.geojson").read_text())["features"]]
    assert {each["id"] for each in features if each.get("in_search_area")} >= set(
        found["leaks"][0]["search_area"]["pipes"]
    )
    assert "Leak 1" in (tmp_path / "order.html").read_text("utf-8") and (tmp_path / "new-changes.txt").exists()


def test_a_small_area_does_not_hide_the_likeliest_pipe_of_another_leak(tmp_path):
    survey = sample_survey()
    first = survey.to_dict()["leaks"][0]
    area = first["search_area"] | {"pipes": [first["pipe"], "P1"], "length_m": 1.0}
    second = first | {"pipe": "P1", "candidates": [{**first["candidates"][0], "pipe": "P1"}], "search_area": area}
    html = report_html(survey.to_dict() | {"leaks": [first, second]}, [], Geography(load_network(ESTATE)))
    drawn = [
        re.findall(f'<path d="([^"]*)" fill="none" stroke="{colour}"', html)[0].count("M")
        for colour in PART_COLOURS[:2]
    ]
    assert drawn == [len(first["search_area"]["pipes"]), 1]

    replace(survey, warnings=["The model does not fit."]).save_work_order(tmp_path / "order.html")
    assert "The model does not fit." in (tmp_path / "order.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("--calibrated estate.inp", "would overwrite the input"),
        ("--html a.html --work-order a.html", "two outputs"),
        ("--html missing/a.html", "folder does not exist"),
        ("--gis a.shp", ".geojson or .gpkg"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(tmp_path, monkeypatch, capsys, outputs, message):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ESTATE, "estate.inp")
    assert main(["survey", "estate.inp", "absent.csv", "--sensors", str(SENSORS), *outputs.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [ESTATE.read_bytes()]
