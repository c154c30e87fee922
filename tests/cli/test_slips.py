"""A slip on the command line costs no file, and gives no traceback."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import leakloc
from hydraulics_support import inp
from leakloc.cli.main import main

RELEASED = Path(__file__).parents[1] / "locating" / "released" / "format-1"
PIPE = "length_m = 37\ndiameter_mm = 22\nwave_speed_m_s = 1300\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("town.inp").write_text(inp())
    Path("pipe.toml").write_text(PIPE)
    Path("own").mkdir()


@pytest.fixture
def refusal(capsys):
    def run(command):
        before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        assert status == 2
        assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize("arrays", [False, True])
def test_train_keeps_the_users_files_that_are_named_as_a_models(refusal, arrays):
    Path("own/network.inp").write_text(inp())
    Path("own/manifest.json").write_text('{"kind": "survey"}')
    if arrays:
        np.savez("own/arrays.npz", pressures=[1.0])
    assert "would delete" in refusal("train town.inp --out own")


@pytest.mark.parametrize(("name", "text"), [("network.inp", inp()), ("manifest.json", '{"mine": 1}')])
def test_train_keeps_the_users_file_inside_a_model(refusal, name, text):
    shutil.copytree(RELEASED, "model")
    Path("model", name).write_text(text)
    assert name in refusal("train town.inp --out model")


def test_pipeline_train_keeps_the_users_file_that_is_named_as_its_own(refusal):
    Path("own/cnn.json").write_text('{"layers": 3}')
    assert "holds other files" in refusal("pipeline train pipe.toml --out own")


@pytest.mark.parametrize(
    "command",
    [
        "sweep town.inp --sensors table.csv --out own/../table.csv",
        "pipeline locate pipe.toml other.csv table.csv --plot link.svg",
        "pipeline balance pipe.toml other.csv --reference table.csv --plot link.svg",
    ],
)
def test_no_output_replaces_an_input(refusal, command):
    Path("table.csv").write_text("tag\n")
    Path("link.svg").symlink_to("table.csv")
    assert "would overwrite the input table.csv" in refusal(command)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "flag", ["--sizes 9*400", "--sizes 9*90", "--sizes 2.5", "--spacing 9*400", "--spacing 1e-320", "--emitters 1:nan"]
)
def test_an_absurd_number_gets_a_short_message(refusal, flag):
    flag = flag.replace("9*400", "9" * 400).replace("9*90", "9" * 90)
    message = refusal(f"sweep town.inp --out data.csv {flag}").splitlines()[-1]
    assert flag.split()[0] in message
    assert len(message) < 250


def test_the_library_refuses_an_absurd_number_of_sizes():
    with pytest.raises(leakloc.TooLargeError):
        leakloc.sweep("town.inp", sizes=10**400)
