"""The Python API's arguments, and hydraulics that cannot be learned from."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest

import leakloc
from hydraulics_support import LOOP, NETWORKS, inp, wntr_model
from leakloc.api import train as training
from locating_support import ESTATE, Field, field_model


def test_the_public_names_and_arguments_stay():
    names = "Inspection Model Placement Report Result inspect load place sweep train __version__ Alarm Survey survey"
    names += " District run"
    errors = "InputError LeaklocError ModelError NetworkError ReadingsError TooLargeError"
    assert set(leakloc.__all__) == {*names.split(), *errors.split()}
    assert all(getattr(leakloc, name) for name in leakloc.__all__)
    for function, arguments in {
        leakloc.train: "network sensors reference leak_lps emitters exact seed scheduler dayfirst progress",
        leakloc.sweep: "network sensors emitters sizes spacing_m scheduler progress",
        leakloc.Model.locate: "self readings reference window top verify dayfirst",
    }.items():
        assert set(arguments.split()) <= set(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leak_lps": (2, 1)}, "leak_lps"),
        ({"leak_lps": (0, 1)}, "leak_lps"),
        ({"emitters": (float("nan"), 1)}, "emitters"),
        ({"emitters": 3}, "emitters"),
        ({"leak_lps": (1, 2), "emitters": (1, 2)}, "not both"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.train(ESTATE, **options)


def test_too_many_sensors_are_refused(monkeypatch):
    monkeypatch.setattr(training, "MOST_SENSORS", 40)
    with pytest.raises(leakloc.TooLargeError, match="--sensors"):
        leakloc.train(ESTATE)


def test_takes_a_wntr_model_and_reports_progress():
    calls = []
    model = leakloc.train(wntr_model(NETWORKS["prv"]), progress=lambda *call: calls.append(call))
    assert model.describe()["pipes"] == 8
    assert ("Training ELMs", 8, 8) in calls


def test_a_single_leak_size_is_a_range_too(tmp_path):
    (tmp_path / "town.inp").write_text(inp())
    field = Field(tmp_path / "town.inp", None, demand_noise=0.02)
    model = leakloc.train(tmp_path / "town.inp", reference=field.rows(50), leak_lps=(1, 1))
    assert model.locate(field.row("spur", 0.7, 1.0))[0].pipe == "spur"


def test_a_network_without_pressure_is_refused(tmp_path):
    (tmp_path / "dry.inp").write_text(inp(LOOP | {"RESERVOIRS": "R 5"}))
    with pytest.raises(leakloc.NetworkError, match=r"dry\.inp: 6 of 6 pipes have negative pressure"):
        leakloc.train(tmp_path / "dry.inp")


@pytest.mark.parametrize("exact", [False, True])
def test_dry_pipes_are_counted_and_never_named(tmp_path, exact):
    path = tmp_path / "hill.inp"
    path.write_text(inp(junctions="F 70 0\nG 75 0", pipes="climb E F 100 60 120\ncrest F G 100 60 120"))
    model = leakloc.train(path, exact=exact)
    about, readings = model.describe(), {"A": 45.0, "E": 30.0}
    assert about["scenarios"]["negative_pressure"] > 0
    assert "crest" in about["notes"][-1]
    assert model.locate(readings, top=8)[0].candidates[-1].pipe == "crest"


def test_threads_do_not_mix_answers():
    _, rows = Field().leaks(32)
    expected = [result.candidates[0].pipe for result in field_model().locate(rows)]
    with ThreadPoolExecutor(8) as pool:
        assert [results[0].candidates[0].pipe for results in pool.map(field_model().locate, rows)] == expected
