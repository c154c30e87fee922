import json

import numpy as np
import pytest

from leakloc.cli.main import main
from leakloc.pipeline import Pipe
from pipeline_support import COPPER, area_for_echo, epanet_states, pumped_main_record, record_file, trace_file


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pipe.toml").write_text("length_m = 37.24\ndiameter_mm = 22.14\nwave_speed_m_s = 1305\n")
    (tmp_path / "main.toml").write_text("length_m=2000\ndiameter_mm=240\nwave_speed_m_s=1400\nsensor_position_m=500")
    (tmp_path / "trace.csv").write_bytes(trace_file(COPPER, [(60, area_for_echo(COPPER, 0.2))]).data)
    return tmp_path


def test_locate_prints_json_and_draws_the_evidence(folder, capsys):
    assert main(["pipeline", "locate", "pipe.toml", "trace.csv", "--json", "--plot", "fit.svg"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["method"], answer["verdict"]) == ("inverse", "leak")
    assert answer["position_m"] == pytest.approx(18.62, abs=0.1)
    assert "With the leak" in (folder / "fit.svg").read_text()


def test_power_and_balance_answer_in_words(folder, capsys):
    (folder / "fast.csv").write_bytes(pumped_main_record(800).data)
    assert main(["pipeline", "power", "main.toml", "fast.csv"]) == 0
    assert capsys.readouterr().out.startswith("Leak 799.")
    states = epanet_states(Pipe(length_m=2000, diameter_mm=240), folder, np.full(20, 55.0))
    (folder / "slow.csv").write_bytes(record_file(states, gain=0.9).data)
    assert main(["pipeline", "balance", "main.toml", "slow.csv", "--reference", "slow.csv"]) == 0
    assert capsys.readouterr().out.startswith("No leak found.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("locate none.toml trace.csv", "none.toml"),
        ("locate trace.csv pipe.toml", "not valid TOML"),
        ("locate pipe.toml trace.csv --method cnn", "pipeline train"),
        ("locate pipe.toml trace.csv --method cnn --model .", "no pipeline model"),
        ("locate pipe.toml trace.csv --plot fit.bmp", ".png"),
        ("balance pipe.toml trace.csv", "head_in_m"),
        ("train pipe.toml --out .", "holds other files"),
        ("train pipe.toml --out trace.csv/model", "not a folder"),
    ],
)
def test_bad_input_exits_with_two_and_a_message(arguments, message, capsys):
    assert main(["pipeline", *arguments.split()]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert not output.out
