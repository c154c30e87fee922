"""The command, as a user runs it."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydraulics_support import inp
from leakloc.bundled import bundled_file
from leakloc.cli.main import main
from locating_support import ESTATE, SENSORS

READINGS = bundled_file("estate-readings.csv")
RESULT_FIELDS = (
    "verdict leak_probability pipe position_m flow_lps emitter_coefficient position_interval_m flow_interval_lps "
    "candidates search_area rmse model warnings"
)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models") / "town"
    options = ["--sensors", SENSORS, "--reference", bundled_file("estate-reference.csv"), "--leak-lps", "0.2:1.5"]
    assert main([str(part) for part in ("train", ESTATE, "--out", folder, *options)]) == 0
    return folder


@pytest.fixture
def run(capsys):
    def call(*arguments, status=0):
        capsys.readouterr()
        assert main([str(argument) for argument in arguments]) == status
        return capsys.readouterr()

    return call


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_locate_finds_the_sample_leak(run, model, suffix):
    (result,) = json.loads(run("locate", model, READINGS.with_suffix(suffix), "--json", "--top", 3).out)["results"]
    assert set(RESULT_FIELDS.split()) <= set(result)
    assert (result["verdict"], result["pipe"], result["model"]["name"]) == ("leak", "P23", "town")
    assert result["position_interval_m"][0] < 30 < result["position_interval_m"][1]
    assert result["flow_interval_lps"][0] < 0.77 < result["flow_interval_lps"][1]
    assert [list(candidate) for candidate in result["candidates"]] == [
        ["pipe", "probability", "position_m", "flow_lps"]
    ] * 3
    assert 0 < result["rmse"]["fit_m"] < 0.03


def test_locate_speaks_plainly(run, model):
    assert "The likeliest pipe is P23" in " ".join(run("locate", model, READINGS).out.split())
    assert "No leak found" in run("locate", model, bundled_file("estate-reference.csv"), "--window").out


def test_train_says_which_leak_range_it_chose(run, tmp_path):
    (tmp_path / "town.inp").write_text(inp())
    assert "L/s, chosen for you" in run("train", tmp_path / "town.inp", "--out", tmp_path / "model").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["locate", "{model}", "absent.csv"], "absent.csv"),
        (["locate", "{scratch}", READINGS], "is no model folder"),
        (["locate", "{model}", READINGS, "--top", "0"], "at least one"),
        (["train", "absent.inp", "--out", "{scratch}"], "absent.inp"),
        (["train", ESTATE, "--out", READINGS], "is a file"),
        (["sweep", ESTATE, "--out", "{scratch}/data.txt"], ".csv"),
        (["sweep", ESTATE, "--out", "{scratch}/data.csv", "--spacing", "0.0001"], "--spacing"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(run, model, tmp_path, arguments, message):
    printed = run(*(str(argument).format(model=model, scratch=tmp_path) for argument in arguments), status=2)
    assert message in printed.err
    assert not printed.out
    assert not list(tmp_path.iterdir())


def test_sweep_writes_the_same_data_in_every_format(run, tmp_path):
    (tmp_path / "town.inp").write_text(inp().replace("spur", "=1+1"))
    for name in ("data.csv", "data.csv.gz", "data.xlsx", "data.npz"):
        assert "scenarios solved" in run("sweep", tmp_path / "town.inp", "--out", tmp_path / name, "--spacing", 100).out
    text, sheet, arrays = (
        pd.read_csv(tmp_path / "data.csv"),
        pd.read_excel(tmp_path / "data.xlsx"),
        np.load(tmp_path / "data.npz"),
    )
    pd.testing.assert_frame_equal(text, pd.read_csv(tmp_path / "data.csv.gz"))
    for table in (text, sheet):
        np.testing.assert_allclose(table[arrays["tags"]], arrays["readings"], atol=1e-9)
    assert (arrays["pipe"][-1], sheet["pipe"].iloc[-1], text["pipe"].iloc[-1]) == ("=1+1", "=1+1", "'=1+1")


@pytest.mark.parametrize("arguments", [["--help"], ["locate", "{model}", str(READINGS)]])
def test_help_and_locate_import_nothing_heavy(model, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "leakloc", *(each.format(model=model) for each in arguments)]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rsplit("|", 1)[-1].strip() for line in report.splitlines()}
    assert "leakloc.cli.main" in imported
    assert not imported & {"wntr", "hpelm", "matplotlib", "sklearn", "pandas", "jax", "numba", "fastapi"}


def test_a_terminal_gets_a_progress_bar(tmp_path):
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "leakloc", "sweep", ESTATE, "--spacing", "50", "--out", tmp_path / "data.npz"]
    subprocess.run(command, stderr=terminal, check=True)
    assert b"%|" in os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)


def test_a_built_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    checkout = Path(__file__).parents[2]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, checkout], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", *tmp_path.glob("*.whl")], check=True)
    script = "import leakloc.cli.main as cli; print(cli.__file__); raise SystemExit(cli.main(['demo']))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert printed.startswith(str(tmp_path / "site"))
    assert "RMSE" in printed
    assert "pipe is P23" in " ".join(printed.split())
    assert (tmp_path / "site/leakloc/service/static/index.html").is_file()
