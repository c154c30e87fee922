"""`leakloc inspect --readings`, and the same in Python."""

import json

import pandas as pd
import pytest

import leakloc
from leakloc.bundled import bundled_file
from leakloc.cli.main import main
from locating_support import ESTATE

TAG = "<b>$J_{5$"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Two days of four loggers, a file each. One is in kPa."""
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(bundled_file("estate-reference.csv"), index_col=0)[["J1", "J5", "J20", "J32"]][:96]
    (table["J5"] * 9.80665).rename(TAG).to_csv("odd.csv")
    for tag in ("J1", "J20", "J32"):
        table[tag].rename("Pressure").to_csv(f"{tag}.csv")
    (tmp_path / "sensors.csv").write_text(f"tag,element\nJ1,J1\n{TAG},J5\nJ20,J20\nJ32,J32\nJ41,J41\n")
    return ["odd.csv", "J1.csv", "J20.csv", "J32.csv"]


def test_the_command_prints_json_and_writes_the_page_and_the_picture(files, tmp_path, capsys):
    command = ["inspect", str(ESTATE), "--sensors", "sensors.csv", "--readings", *files]
    assert main([*command, "--json", "--html", "check.html", "--plot", "check.png"]) == 0
    about = json.loads(capsys.readouterr().out)
    assert (about["junctions"], about["readings"]["rows"]) == (44, 96)
    assert [(f["kind"], f["tags"], f["left_out"]) for f in about["findings"]] == [("units", [TAG], True)]
    assert "kPa" in about["warnings"][-1]
    sound, faulty, *_, absent = about["sensors"]
    assert sound["rmse"] < 0.5 < 100 < faulty["rmse"]
    assert (absent["rows"], absent["rmse"]) == (0, None)
    page = (tmp_path / "check.html").read_text("utf-8")
    assert (page.count("<img"), "<b>" in page, "&lt;b&gt;" in page) == (4, False, True)
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")


def test_the_library_gives_the_same_in_words(files):
    inspection = leakloc.inspect(ESTATE, sensors="sensors.csv", readings=files)
    assert isinstance(inspection, leakloc.Inspection)
    assert "units, not used" in inspection.to_text()
    assert "No fault was found" in leakloc.inspect(ESTATE, sensors="sensors.csv", readings=files[1:]).to_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--html check.html", "--readings"),
        ("--readings J1.csv --html J1.csv", "would overwrite"),
        ("--readings J1.csv --plot check.jpg", ".png"),
        ("--sensors J1.csv", "J1.csv"),
    ],
)
def test_slips_are_named(files, capsys, words, message):
    assert main(["inspect", str(ESTATE), *words.split()]) == 2
    assert message in capsys.readouterr().err
