from dataclasses import asdict, replace

import pytest

import leakloc.pipeline
from leakloc.errors import InputError
from leakloc.pipeline import Pipe, read_pipe
from leakloc.readings import Upload

TEXT = "# Königstraße\nlength_m = 120\ndiameter_mm = 80.5\n"


def test_the_public_names():
    assert leakloc.pipeline.__all__ == [
        "CnnModel", "Finding", "Pipe", "Scenario", "Simulation",
        "balance", "load_cnn", "locate", "power", "read_pipe", "simulate", "train_cnn",
    ]  # fmt: skip
    assert all(callable(getattr(leakloc.pipeline, name)) for name in leakloc.pipeline.__all__)


def test_heights_that_are_not_given_are_zero_and_known_not_to_be_given():
    pipe = Pipe(length_m=120, diameter_mm=80)
    assert (pipe.upstream_elevation_m, pipe.downstream_elevation_m + 2) == (0, 2)
    assert not any(copy.has_elevations for copy in (pipe, replace(pipe, length_m=99), read_pipe(asdict(pipe))))
    assert replace(pipe, upstream_elevation_m=0.0).has_elevations


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [TEXT, TEXT.replace("\n", "\r"), f"[pipe]\n{TEXT}"])
def test_a_pipe_file_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "pipe.toml").write_bytes(text.encode(encoding))
    assert read_pipe(tmp_path / "pipe.toml") == Pipe(length_m=120, diameter_mm=80.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("length_m = 12", "diameter_mm is missing"),
        (TEXT + "wavespeed_m_s = 1", "Did you mean wave_speed_m_s"),
        (TEXT.replace("80.5", "0.08"), "Check its unit"),
        (TEXT.replace("80.5", "nan"), "between 3 and"),
        (TEXT.replace("80.5", "80,5"), "line 3.*decimal point"),
        (TEXT.replace("80.5", "'80 mm'"), "plain number"),
        (TEXT + "flow_unit = 'bar'", "not a known unit of flow"),
        pytest.param(TEXT + "a." * 30_000 + "a = 1", "line 4 .* joined by dots", id="deep key"),
        pytest.param(TEXT + "[" + "a . " * 15_000 + "a]", "joined by dots", id="deep table"),
        pytest.param(TEXT + "name = {" + "'a'." * 15_000 + "a = 1}", "joined by dots", id="deep inline table"),
        pytest.param(TEXT + "name = " + "[" * 30_000 + "]" * 30_000, "not valid TOML", id="deep list"),
        pytest.param(TEXT + "roughness_mm = 0x" + "f" * 60_000, "20 digits or more", id="long number"),
        pytest.param(TEXT + "a" * 60_000 + " = 1", "unknown key 'a{60}\\.", id="long key"),
        (TEXT + "sensor_position_m = 121", "beyond length_m"),
        (TEXT + "roughness_mm = 1\nhazen_williams_c = 100", "Keep one"),
    ],
)
def test_a_faulty_pipe_file_names_the_cause(text, message):
    with pytest.raises(InputError, match=rf"pipe\.toml: .*{message}"):
        read_pipe(Upload("pipe.toml", text.encode()))
