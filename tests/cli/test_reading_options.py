"""Several files, time zones and named columns reach the readers from the commands and the Python API."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import leakloc
from hydraulics_support import inp
from leakloc.cli.common import Parser, add_files
from leakloc.cli.main import main
from locating_support import Field


@pytest.fixture
def town(tmp_path, monkeypatch):
    """A day of leak-free readings in summer, on the wall clock."""
    monkeypatch.chdir(tmp_path)
    Path("town.inp").write_text(inp())
    field = Field("town.inp", None)
    times = pd.date_range("2025-07-01", periods=24, freq="h", name="time")
    return pd.DataFrame(field.rows(24), times, [sensor.tag for sensor in field.sensors])


def parse(words):
    parser = Parser()
    parser.add_argument("model")
    add_files(parser, "readings", "")
    add_files(parser, "--reference", "")
    parser.add_argument("--window", action="store_true")
    found = parser.parse_args(words.split())
    return found.model, found.readings, found.reference


@pytest.mark.parametrize(
    ("words", "readings", "reference"),
    [
        ("M now", "now", None),
        ("M now --reference old", "now", "old"),
        ("M --reference old now", "now", "old"),
        ("--reference old M now --window", "now", "old"),
        ("M a b --reference c d", ["a", "b"], ["c", "d"]),
        ("--reference c d --window M a b", ["a", "b"], ["c", "d"]),
        ("--reference c --reference d M now", "now", ["c", "d"]),
    ],
)
def test_files_go_to_the_argument_that_was_meant(words, readings, reference):
    assert parse(words) == ("M", readings, reference)


@pytest.mark.parametrize(("words", "message"), [("M --reference a b c", "where c belongs"), ("M", "READINGS")])
def test_files_are_never_shared_out_on_a_guess(words, message, capsys):
    with pytest.raises(SystemExit):
        parse(words)
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_train_takes_a_file_per_logger_and_keeps_the_zone(town, capsys):
    for tag in town:
        town[tag].rename("Mean").rename_axis("Logged").to_csv(f"{tag}.csv")
    command = "train town.inp --out model --json --timezone europe/london --columns time=Logged --reference"
    assert main([*command.split(), *(f"{tag}.csv" for tag in town)]) == 0
    about = json.loads(capsys.readouterr().out)
    assert (about["timezone"], about["reference_rows"]) == ("Europe/London", 24)
    (result,) = leakloc.load("model").locate({"time": "2025-07-02T11:00:00Z", **town.iloc[12]})
    assert result.time == "2025-07-02T12:00:00+01:00"


def test_a_reference_implies_the_zone_in_training_and_when_given_anew(town):
    summer, noon = town.tz_localize("+01:00"), {"time": "2025-07-02T11:00:00Z", **town.iloc[12]}
    assert leakloc.train("town.inp", reference=summer).locate(noon)[0].time == "2025-07-02T12:00:00+01:00"
    for model in (leakloc.train("town.inp"), leakloc.train("town.inp", reference=town.tz_localize("UTC"))):
        assert model.locate(noon)[0].time == "2025-07-02T11:00:00+00:00"
        assert model.locate(noon, reference=summer)[0].time == "2025-07-02T12:00:00+01:00"


def test_locate_takes_the_names_of_columns(town):
    long = town.iloc[:2].stack().rename_axis(["Logged", "Site"]).to_frame("Spot").assign(Mean=0.0).reset_index()
    results = leakloc.train("town.inp").locate(long, columns={"value": "Spot"})
    assert [fit.measured for fit in results[1].sensors] == pytest.approx(town.iloc[1].tolist())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train town.inp --out model --leak-lps 5000:9000", "leak"),
        ("train town.inp --out model --timezone Europe/Lundon", "Europe/London"),
        ("train model/network.inp --out model", "would overwrite the input"),
    ],
)
def test_a_failed_training_keeps_the_old_model(town, capsys, command, message):
    shutil.copytree(Path(__file__).parents[1] / "locating" / "released" / "format-1", "model")
    before = {path: path.read_bytes() for path in Path("model").iterdir()}
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("model").iterdir()} == before
