"""The stored model."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import leakloc
from hydraulics_support import NETWORKS
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.storage import model_folder as storage
from locating_support import Field, field_model

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def folder(tmp_path):
    field_model().save(tmp_path / "estate")
    return tmp_path / "estate"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_loaded_model_answers_as_the_trained_one(folder):
    _, rows = Field().leaks(10)
    for saved, trained in zip(leakloc.load(folder).locate(rows), field_model().locate(rows), strict=True):
        assert (saved.verdict, saved.search_area, saved.model) == (trained.verdict, trained.search_area, trained.model)
        assert saved.candidates[0][1:] == pytest.approx(trained.candidates[0][1:], rel=1e-3)


def test_saving_a_loaded_model_loses_nothing(folder, tmp_path):
    leakloc.load(folder).save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(folder)
    assert leakloc.load(tmp_path / "again").name == "again"


def test_holds_no_pickle(folder):
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} <= set("fib")


def test_the_seed_decides_the_bytes(tmp_path):
    (tmp_path / "town.inp").write_text(NETWORKS["tank"])
    for name, seed in (("a", 3), ("b", 3), ("c", 4)):
        leakloc.train(tmp_path / "town.inp", seed=seed).save(tmp_path / name)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert contents(tmp_path / "a")["arrays.npz"] != contents(tmp_path / "c")["arrays.npz"]
    assert leakloc.load(tmp_path / "a").version != leakloc.load(tmp_path / "c").version


@pytest.mark.parametrize("name", storage.FILES)
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-40])])
def test_damage_is_named_and_can_be_overwritten(folder, name, damage):
    damage(folder / name)
    with pytest.raises(leakloc.ModelError, match=f"{name}: the model is damaged"):
        leakloc.load(folder)
    field_model().save(folder)
    assert leakloc.load(folder).version == field_model().version


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": storage.FORMAT_VERSION + 1}, "newer leakloc"),
        ({"format_version": "one"}, "damaged"),
        ({"sensors": []}, "damaged"),
        ({"sensors": [{"tag": "J1"}]}, "damaged"),
        ({"kind": "other"}, "not a network model"),
    ],
)
def test_a_manifest_that_does_not_fit_is_refused(folder, change, message):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(leakloc.ModelError, match=message):
        leakloc.load(folder)


def test_an_interrupted_save_leaves_the_old_model_and_no_litter(folder, monkeypatch):
    before = contents(folder)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        field_model().save(folder)
    assert contents(folder) == before
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("name", ["notes.txt", "network.inp", "manifest.json"])
def test_never_replaces_the_users_files(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(leakloc.InputError, match=name):
        field_model().save(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("released", sorted(RELEASED.glob("format-*")), ids=lambda path: path.name)
def test_models_of_every_released_format_still_find_their_leak(released, tmp_path):
    case = json.loads((RELEASED / "case.json").read_text())
    model = leakloc.load(shutil.copytree(released, tmp_path / "town"))
    results = model.locate(case["leaking"])
    assert model.describe()["reference_rows"] == case["reference_rows"]
    assert {result.pipe for result in results} == {case["pipe"]}
    assert np.mean([result.flow_lps for result in results]) == pytest.approx(case["flow_lps"], rel=0.15)
    assert {result.verdict for result in model.locate(case["leak_free"])} == {"no_leak"}
    model.save(tmp_path / "again")
    assert leakloc.load(tmp_path / "again").locate(case["leaking"])[0].elm == pytest.approx(results[0].elm, rel=1e-3)


def test_an_exact_model_of_format_1_keeps_its_elms():
    model = leakloc.load(RELEASED / "exact-1")
    solver = LeakSolver(model.network, model.sensors)
    solver.place(model.network.link_index["bottom"], 0.3)
    assert solver.solve_emitter(0.1)
    (result,) = model.locate(solver.read())
    assert result.pipe == "bottom"
    assert result.elm == pytest.approx((0.3 * 450, solver.leak_flow_lps), rel=0.01)


def test_a_network_file_whose_line_ends_git_has_changed_still_opens(folder):
    (folder / "network.inp").write_bytes((folder / "network.inp").read_bytes().replace(b"\n", b"\r\n"))
    assert leakloc.load(folder).network.pipe_ids == field_model().network.pipe_ids


def test_the_current_format_has_a_released_example():
    assert (RELEASED / f"format-{storage.FORMAT_VERSION}").is_dir()
