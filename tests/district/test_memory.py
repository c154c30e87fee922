"""Only what is in use stays in memory, and that changes no answer."""

import gc
import tracemalloc

from leakloc.district.store import recent
from leakloc.district.store.settings import StoreSettings
from leakloc.district.utility import open_utility
from leakloc.district.watching.watched import Watched
from leakloc.readings import read_readings
from monitor_support import Stored, bundled, day, leaks_of
from service_support import models_with


def test_a_monitor_that_waits_its_turn_gives_up_most_of_its_memory_and_finds_the_same(model, tmp_path, monkeypatch):
    series = bundled("series")[: day(3)]
    monkeypatch.setattr(recent, "WARM", 1)
    monkeypatch.setattr("leakloc.inference.cache.IDLE_MEGABYTES", 1)  # the estate is far smaller than a district
    with Stored(model, tmp_path) as stored:
        other = read_readings(series[:1], model.sensors)
        stored.streams.feed(Watched.of("other", model), other, None)
        tracemalloc.start()
        stored.send(series[: day(2)])
        gc.collect()
        warm = tracemalloc.get_traced_memory()[0]
        stored.streams.feed(Watched.of("other", model), other, None)
        gc.collect()
        cold = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        stored.send(series)
        assert cold < warm / 2 and leaks_of(stored.alarms) == leaks_of(model.monitor(series).to_dict()["alarms"])


def test_an_idle_model_is_dropped_still_listed_and_loaded_again(estate_folder, tmp_path, monkeypatch):
    models = models_with(estate_folder, tmp_path)
    (models / "town").symlink_to(models / "estate")
    with open_utility(StoreSettings(models)) as utility:
        version = utility.models.get("estate").version
        monkeypatch.setattr(recent, "IDLE_S", 0)
        utility.models.get("town")
        assert (utility.models.heading("estate").version, utility.models.loaded()) == (version, 1)
        assert utility.models.get("estate").version == version
