import shutil
from contextlib import closing
from types import SimpleNamespace

import pytest

from leakloc.district.store import history, migrations, versions
from leakloc.readings import Upload
from leakloc.service.jobs.queue import JobQueue
from leakloc.service.settings import Settings
from leakloc.service.state import open_service
from leakloc.storage.database import Database, timestamp
from service_support import models_with
from street_support import result_with


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path / "test.sqlite3", migrations.SERVICE)) as opened:
        yield opened


def test_history_drops_the_old_and_the_surplus_of_each_model_alone(database, tmp_path):
    settings = Settings(tmp_path, history_results=3)
    result = result_with({"P1": 1.0}, model={"version": "v"}, search_area={"pipes": ["P1"], "length_m": 80.0})
    for model, amount in (("busy", 5), ("quiet", 2)):
        results = [result | {"pipe": str(index)} for index in range(amount)]
        history.History(database, settings).add(model, "request", results)
    with database.transaction() as sql:
        for pipe, days in (("0", 90.1), ("1", 89.9)):
            query = "UPDATE results SET received_at = ? WHERE model = 'quiet' AND pipe = ?"
            sql.execute(query, (timestamp(days_ago=days), pipe))
    reopened = history.History(database, settings)
    assert [entry["pipe"] for entry in reopened.entries("busy", None)] == ["4", "3", "2"]
    assert [entry["pipe"] for entry in reopened.entries("quiet", None)] == ["1"]


def test_the_version_unused_for_longest_is_dropped(database, tmp_path):
    kept = versions.Versions(database, Settings(tmp_path, kept_versions=3))
    for version in "abcad":
        kept.copy("town", SimpleNamespace(version=version, save=lambda folder: folder.mkdir()))
        kept.mark_active("town", version)
    assert [entry["version"] for entry in kept.of("town")] == ["d", "a", "c"]
    assert sorted(path.name for path in (kept.root / "town").iterdir()) == ["a", "c", "d"]


def test_a_job_is_failed_after_two_deaths_of_the_server_but_outlasts_any_orderly_stop(database, tmp_path):
    queue = JobQueue(database, Settings(tmp_path))
    job = queue.add("town", {"network": Upload("town.inp", b"")}, {})
    for _ in range(3):
        queue.put_back(queue.start_next())
        queue.recover()
    for status in ("queued", "failed"):
        assert queue.start_next().id == job.id
        queue.recover()
        assert queue.get(job.id).status == status
    assert "died twice" in queue.get(job.id).error
    assert queue.files(job) == {}


def test_the_same_files_are_another_job_after_an_upgrade_of_the_method(database, tmp_path, monkeypatch):
    queue, files = JobQueue(database, Settings(tmp_path)), {"network": Upload("town.inp", b"")}
    before = queue.add("town", files, {}).inputs
    assert queue.add("town", files, {}).inputs == before
    monkeypatch.setattr("leakloc.service.jobs.queue.method_digest", lambda: "newer")
    assert queue.add("town", files, {}).inputs != before


def test_a_kill_in_the_middle_of_a_switch_loses_no_model(estate_folder, tmp_path):
    settings = Settings(models_with(estate_folder, tmp_path))
    shutil.copytree(estate_folder, settings.models_dir / "town")
    with open_service(settings) as service:
        version = service.models.get("town").version
    (settings.data_dir / "versions" / "town" / "switching-to").write_text(version)
    shutil.rmtree(settings.models_dir / "town")
    shutil.rmtree(settings.models_dir / "estate")  # by the operator, and so for good
    with open_service(settings) as service:
        assert service.models.names() == ["town"]
        assert service.models.get("town").version == version
