"""What differs on Windows, as far as it can be imitated here."""

import io
import json
import os
import sys
import tempfile

import psutil
import pytest

from hydraulics_support import inp
from leakloc.cli.common import print_json
from leakloc.cli.main import expand_wildcards, main
from leakloc.hydraulics.epanet import scratch, toolkit
from leakloc.storage import model_folder
from portability_support import held_open


@pytest.fixture
def network(tmp_path):
    (tmp_path / "town.inp").write_text(inp(), encoding="utf-8")
    return tmp_path / "town.inp"


def test_output_in_a_code_page_escapes_what_it_lacks(network, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    assert main(["sweep", str(network), "--spacing", "500", "--out", str(network.with_name("Łódź23.csv"))]) == 0
    print_json({"pipe": "Łódź23"})
    sys.stdout.flush()
    *text, document = written.getvalue().splitlines()
    assert text[-1].decode("cp1252").endswith(r"\u0141ód\u017a23.csv")
    assert json.loads(document.decode("ascii")) == {"pipe": "Łódź23"}


@pytest.mark.parametrize("name", ["Łukasz", "x" * 240], ids=["letters", "length"])
def test_epanet_avoids_a_temporary_folder_that_it_cannot_spell(network, tmp_path, monkeypatch, name):
    (own := tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(own))
    monkeypatch.setattr(scratch, "PATH_ENCODING", "cp1252")
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "absent"))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    with scratch.scratch_folder() as folder:
        assert folder.parent == tmp_path
    assert toolkit.Project(network.read_text()).integer("getcount", toolkit.NODE_COUNT) > 0
    assert "no tanks" in toolkit.refusal_report("[JUNCTIONS]\na 0\nb 0\n[PIPES]\np a b 1 1 1\n")
    assert set(tmp_path.iterdir()) == {network, own}


def test_epanet_gets_paths_in_the_code_page(monkeypatch):
    monkeypatch.setattr(scratch, "PATH_ENCODING", "cp1250")
    assert scratch.c_path("C:\\Users\\Łukasz") == b"C:\\Users\\\xa3ukasz"


def test_epanet_holds_no_file_that_must_be_deleted(network):
    before = psutil.Process().num_fds()
    project = toolkit.Project(network.read_text())
    assert psutil.Process().num_fds() <= before + 1  # the report, which goes to the null device
    project.close()
    assert psutil.Process().num_fds() <= before


def test_wildcards_are_expanded_and_brackets_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("p[m]2.csv", "p[m]1.csv", "pm1.csv"):
        (tmp_path / name).touch()
    assert expand_wildcards(["p[m]*.csv", "*.xlsx", "--json"]) == ["p[m]1.csv", "p[m]2.csv", "*.xlsx", "--json"]


def test_a_sweep_is_kept_when_its_file_is_open_in_a_spreadsheet(network, capsys):
    (out := network.with_name("data.csv")).write_text("old")
    with held_open(out):
        assert main(["sweep", str(network), "--spacing", "500", "--out", str(out)]) == 2
    (kept,) = network.parent.glob("new-*-data.csv")
    assert str(kept) in capsys.readouterr().err
    assert (out.read_text(), "position_m" in kept.read_text()) == ("old", True)


@pytest.mark.parametrize("attempts", [2, float("inf")])
def test_a_model_in_use_is_replaced_soon_or_both_are_kept(tmp_path, monkeypatch, attempts):
    monkeypatch.setattr(model_folder, "_swap", lambda *_: False)
    model_folder.write(folder := tmp_path / "town", {"version": "old"}, {}, "")
    with held_open(folder / "arrays.npz", attempts):
        if attempts == 2:
            model_folder.write(folder, {"version": "new"}, {}, "")
        else:
            with pytest.raises(PermissionError, match="the new one is saved as"):
                model_folder.write(folder, {"version": "new"}, {}, "")
    versions = [model_folder.read(tmp_path / name)[0]["version"] for name in sorted(os.listdir(tmp_path))]
    assert versions == (["new"] if attempts == 2 else ["new", "old"])
