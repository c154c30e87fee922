"""Windows' refusal to replace an open file is imitated: other systems never refuse."""

import os
from pathlib import Path

import pytest

from leakloc import InputError, files
from portability_support import held_open


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def target(tmp_path):
    (tmp_path / "data.csv").write_text("old")
    return tmp_path / "data.csv"


def test_a_file_that_is_open_for_a_moment_is_replaced(target):
    with held_open(target, attempts=3):
        files.write_whole(target, "Łódź\n")
    assert contents(target.parent) == {"data.csv": "Łódź\n".encode()}


def test_a_file_that_stays_open_is_named_and_nothing_is_lost(target):
    (source := target.with_name("source")).write_text("new")
    with held_open(target):
        with pytest.raises(PermissionError, match=r"another program has it open.*data\.csv"):
            files.replace_file(source, target)
        with pytest.raises(PermissionError, match="Close it"):
            files.write_whole(target, b"newer")
    assert contents(target.parent) == {"data.csv": b"old", "source": b"new"}


def test_costly_work_is_kept_beside_a_file_that_stays_open(target):
    with held_open(target), pytest.raises(PermissionError) as raised, files.open_whole(target, costly=True) as file:
        file.write(b"new")
    (kept,) = target.parent.glob("new-*.csv")
    assert str(kept) in raised.value.strerror
    assert contents(target.parent) == {"data.csv": b"old", kept.name: b"new"}


def test_an_interrupted_write_leaves_the_old_file_alone(target):
    with pytest.raises(KeyboardInterrupt), files.open_whole(target) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(target.parent) == {"data.csv": b"old"}


def test_an_error_names_the_users_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"data\.csv"):
        files.write_whole(tmp_path / "absent" / "data.csv", b"")


def test_a_link_is_written_through(target):
    (link := target.with_name("link.csv")).symlink_to(target)
    files.write_whole(link, b"new")
    assert link.is_symlink()
    assert target.read_bytes() == b"new"


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_known_under_any_name(target, link, monkeypatch):
    """To the program, a name in another case on Windows or macOS is like a hard link."""
    link(target, other := target.with_name("OTHER.CSV"))
    monkeypatch.chdir(target.parent)
    for output, source in ((other, target), (target, other), ("data.csv", [None, target]), (Path(), target)):
        with pytest.raises(InputError, match="would overwrite the input"):
            files.refuse_overwriting(output, None, source)


def test_a_folder_of_inputs_takes_new_files_only(target):
    files.refuse_overwriting(target.with_name("new.csv"), target.parent, target)
    files.refuse_overwriting(target, target.with_name("absent.csv"), {"J1": 3.0})
    with pytest.raises(InputError):
        files.refuse_overwriting(target, target.parent)
