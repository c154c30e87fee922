"""`leakloc place`: its files, and bad input."""

import csv
import json

import pytest

import leakloc
from hydraulics_support import load
from leakloc.cli.main import main
from leakloc.readings import read_sensors
from placement_support import GRID, grid_text, result_on

IN_PLACE = "tag,kind,element,unit,sigma,elevation_m\nJ44,flow,main,m3/h,0.18,\n=gate,pressure,J00,bar,0.003,11.5\n"


@pytest.fixture
def place(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder with a network and its sensors. Gives the status, the output and the messages."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.inp").write_text(grid_text())
    (tmp_path / "in-place.csv").write_text(IN_PLACE)

    def run(*options):
        return main(["place", "town.inp", "--count", "2", "--out", "new.csv", *options]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("out", ["new.csv", "new.xlsx"])
def test_the_file_has_the_sensors_in_place_and_then_the_new_ones(place, tmp_path, out):
    (tmp_path / "hydrants.csv").write_text("tag,element\nJ44,J44\nH 7,J04\n")
    status, printed, _ = place("--sensors", "in-place.csv", "--candidates", "hydrants.csv", "--out", out, "--json")
    written, document = read_sensors(out, GRID), json.loads(printed)
    assert status == 0
    assert written[:2] == read_sensors("in-place.csv", GRID)
    assert {(s.tag, s.kind, s.element) for s in written[2:]} == {
        ("P_J44", "pressure", "J44"),
        ("H 7", "pressure", "J04"),
    }
    assert written[2].sigma == pytest.approx(written[1].sigma)
    assert [logger["tag"] for logger in document["loggers"]] == [s.tag for s in written[2:]]
    assert [point["loggers"] for point in document["curve"]] == [0, 1, 2]


def test_ids_stay_text_in_a_spreadsheet_and_are_read_back(tmp_path):
    network = load(grid_text().replace("J44", "=1+1").replace("J04", "@süd"))
    placement = leakloc.place(network, 2, candidates=["=1+1", "@süd"])
    placement.save(tmp_path / "new.csv")
    rows = list(csv.reader((tmp_path / "new.csv").read_text("utf-8-sig").splitlines()))
    assert {cell for row in rows[1:] for cell in (row[0], row[2])} == {"'=1+1", "'@süd"}
    assert read_sensors(tmp_path / "new.csv", network) == placement.sensors


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_is_read_as_a_shell_saved_it(place, tmp_path, encoding):
    result = result_on("h43", "h42", "v34", "elsewhere")
    (tmp_path / "result.json").write_text(json.dumps({"results": [result]}), encoding)
    status, printed, messages = place("--sensors", "in-place.csv", "--after", "result.json")
    assert status == 0
    assert all(
        logger.element in printed for logger in leakloc.place(GRID, 2, sensors="in-place.csv", after=result).loggers
    )
    assert "not in town.inp" in messages


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Leak of about 2 L/s", "not JSON"),
        ('{"results": []}', "no search area"),
        ("3", "not a result"),
        ('{"results": [{"verdict": "leak"}]}', "not a result"),
        (json.dumps(result_on("h00", flow_lps=-1)), "not a result"),
        (json.dumps(result_on("h00", candidates=[{"pipe": "h00", "probability": "high"}])), "not a result"),
        (json.dumps(result_on("elsewhere")), "another network"),
    ],
)
def test_a_bad_result_is_named(place, tmp_path, content, cause):
    (tmp_path / "result.json").write_text(content)
    status, _, messages = place("--after", "result.json")
    assert status == 2
    assert "result.json" in messages
    assert cause in messages
    assert not (tmp_path / "new.csv").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--count", "0"], "from 1 to 200"),
        (["--count", "26"], "only 25"),
        (["--leak-lps", "3:1"], "minimum"),
        (["--out", "town.inp"], "would overwrite"),
        (["--sensors", "in-place.csv", "--out", "in-place.csv"], "would overwrite"),
        (["--candidates", "in-place.csv", "--out", "./in-place.csv"], "would overwrite"),
        (["--out", "."], "is a folder"),
        (["--out", "no/new.csv"], "does not exist"),
    ],
)
def test_slips_are_refused_and_lose_nothing(place, tmp_path, options, cause):
    status, _, messages = place(*options)
    assert status == 2
    assert cause in messages
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "town.inp": grid_text(),
        "in-place.csv": IN_PLACE,
    }


def test_the_library_does_not_save_over_an_input(place):
    with pytest.raises(leakloc.InputError, match="would overwrite"):
        leakloc.place("town.inp", 1, sensors="in-place.csv").save("in-place.csv")
