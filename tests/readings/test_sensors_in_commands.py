"""What the sensors file leaves unused reaches the user."""

import pytest

from leakloc.bundled import bundled_file
from leakloc.cli.main import main


@pytest.mark.parametrize(
    "command",
    [["inspect", "--json"], ["sweep", "--out", "set.csv", "--sizes", "1"], ["train", "--out", "model", "--exact"]],
    ids=lambda command: command[0],
)
def test_an_unused_column_is_named(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sensors.csv").write_text("tag,offset\nJ1,0.4\nJ8,\nJ14,\n")
    assert not main([command[0], str(bundled_file("estate.inp")), "--sensors", "sensors.csv", *command[1:]])
    assert "'offset' is not used for J1" in capsys.readouterr().err
