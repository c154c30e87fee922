"""Series of readings for the bundled estate, with leaks that the tests choose."""

from ctypes import byref, c_long

import numpy as np
import pandas as pd
import pytest

import leakloc
from leakloc.bundled import bundled_file
from leakloc.district.records import Records
from leakloc.district.store import migrations
from leakloc.district.store.monitor import MonitorStore
from leakloc.district.watching.streams import Streams
from leakloc.district.watching.watched import Watched
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.gauges import Gauges
from leakloc.readings import read_readings
from leakloc.service.settings import Settings
from leakloc.storage.database import Database

START = pd.Timestamp("2025-03-10")
HYDRAULIC_STEP, REPORT_STEP = 1, 5
SURVEY = {  # the series' burst, a little too small, and a leak that is unlikely to exist
    "leaks": [
        {"pipe": "P23", "probability": 0.95, "flow_lps": 0.7, "search_area": {"pipes": ["P23", "P22"]}},
        {"pipe": "P5", "probability": 0.2, "flow_lps": 0.3, "search_area": {"pipes": ["P5"]}},
    ]
}


@pytest.fixture(scope="module")
def model(estate_folder):
    return leakloc.load(estate_folder)


def bundled(name):
    """The estate's "series" or "reference", which WNTR simulated from a network that differs from the model."""
    return pd.read_csv(bundled_file(f"estate-{name}.csv"), index_col="time", parse_dates=True)


def quiet_days(days):
    """Leak-free readings from START on: the reference's week, over and over, with a little fresh noise."""
    times = pd.date_range(START, periods=int(48 * days), freq="30min", name="time")
    week = bundled("reference")
    values = np.resize(week.to_numpy(), (len(times), week.shape[1]))
    return pd.DataFrame(values + np.random.default_rng(0).normal(0, 0.004, values.shape), times, week.columns).round(3)


def records(table):
    return table.reset_index().astype({"time": str}).to_dict("records")


def daily_deliveries(table, prompt=(), hours=24):
    """Each logger sends its last 24 hours once a day, at its own hour; `prompt` ones send with every delivery."""
    loggers, sent = [tag for tag in table if tag not in prompt], table.notna() & False
    for number, now in enumerate(
        pd.date_range(table.index[0], table.index[-1] + pd.Timedelta("1D"), freq=f"{24 // hours}h")
    ):
        due = (table.notna() & ~sent).loc[:now, [*prompt, *loggers[number % hours :: hours]]]
        if due.any(axis=None):
            sent.loc[due.index, due.columns] |= due
            yield table.loc[due.index, due.columns].where(due).dropna(how="all")


def tagged(table):
    """As {time, tag, value}."""
    return [{"time": str(time), "tag": tag, "value": value} for (time, tag), value in table.stack().dropna().items()]


class Stored:
    """The service's monitor on a database of its own, without the server."""

    def __init__(self, model, folder, **settings):
        folder.mkdir(exist_ok=True)
        self.model, self.settings = model, Settings(folder, **settings)
        self.database = Database(folder / "monitor.sqlite3", migrations.MONITOR)
        self.restart()

    def restart(self):
        self.store = MonitorStore(self.database, self.settings)
        self.streams = Streams(self.store)
        self.records = Records(self.streams, history=None)

    @property
    def watched(self):
        return Watched.of("m", self.model)

    def send(self, table, **more):
        timezone = self.streams.timezone(self.watched)
        rows = read_readings(table, self.model.sensors, timezone=timezone, align=False)
        return self.streams.feed(self.watched, rows, timezone, **more)

    def review(self, number, status=None, note=None, pipe=None):
        return self.records.review_alarm(self.watched, number, status, note, pipe)

    @property
    def alarms(self):
        return self.store.alarms("m")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.database.close()


def leaks_of(alarms):
    """What must not depend on how the readings arrived."""
    return [(alarm["latest"], alarm["closed_at"]) for alarm in alarms if alarm.get("status") != "withdrawn"]


def simulate(network, sensors, days, leaks=(), *, step="30min", change=None, seed=0):
    """Run a network in L/s through EPANET's own extended simulation, with its controls and tanks, and add noise.

    `leaks` maps a junction to a function from days since START to its emitter coefficient. `change` is called
    before each step, with the open project and those days.
    """
    project, random = en.Project(network.text), np.random.default_rng(seed)
    gauges, step_s = Gauges(network, sensors), int(pd.Timedelta(step).total_seconds())
    for parameter, seconds in ((en.DURATION, int(days * 86400)), (REPORT_STEP, step_s), (HYDRAULIC_STEP, step_s)):
        project.call("settimeparam", parameter, c_long(seconds))
    project.call("setoption", en.ACCURACY, 1e-5)
    heads = project.reader("getnodevalue", gauges.nodes + 1, en.HEAD)
    flows = project.reader("getlinkvalue", gauges.links + 1, en.FLOW)
    clock, ahead, rows = c_long(), c_long(0), []
    project.call("openH")
    project.call("initH", en.RESET_FLOWS)
    while (day := (clock.value + ahead.value) / 86400) < days:
        for junction, emitter in dict(leaks).items():
            project.call("setnodevalue", network.node_index[junction] + 1, en.EMITTER, max(float(emitter(day)), 1e-6))
        if change:
            change(project, day)
        project.call("setoption", en.DEMAND_MULTIPLIER, random.normal(1, 0.03))
        project.call("runH", byref(clock))
        if not clock.value % step_s:
            rows.append(row := np.empty(len(sensors)))
            row[gauges.on_nodes], row[gauges.on_links] = heads() - gauges.datum_m, flows()
        project.call("nextH", byref(ahead))
    values = np.array(rows) + random.normal(0, 0.01, np.shape(rows)) * (np.array(rows) != 0)
    times = pd.date_range(START, periods=len(values), freq=step, name="time")
    return pd.DataFrame(values, times, [sensor.tag for sensor in sensors]).round(3)


def day(number):
    return START + pd.Timedelta(days=number)


def touches(model, pipe, junction):
    network = model.network
    return network.node_index[junction] in network.link_nodes[network.link_index[pipe]]
