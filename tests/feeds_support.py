"""A real `leakloc feed`, and a real Mosquitto and PostgreSQL on loopback."""

import glob
import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import psycopg
import pytest

from leakloc.bundled import bundled_file
from leakloc.district.store.readings import READING
from service_support import PATIENCE_S, clean_environment, follow, has_ended, leakloc_command, wait_for

SERIES = pd.read_csv(bundled_file("estate-series.csv"))
LONG_SERIES = SERIES.melt("time", var_name="tag").dropna().sort_values("time", kind="stable")
KEY, PASSWORD = "key-of-the-service", "p@ss/w%rd of the source"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name):
    folders = [os.environ["PATH"], "/usr/sbin", *sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)]
    if (found := shutil.which(name, path=os.pathsep.join(folders))) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"The feeds' tests need {name}.")
    return found


class Collector:
    """After `kill`, `start` runs it again with the same store. Its log is kept across runs."""

    def __init__(self, folder, url, source, *arguments, **env):
        self.state, self.log, self.process = folder / "state", folder / "collector.log", None
        self._command = leakloc_command("feed", source, "--service", url, "--state", self.state, *arguments)
        self._environment = clean_environment(**{"LEAKLOC_API_KEY": KEY} | env)

    def start(self):
        with open(self.log, "ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._environment)
        return self

    def once(self):
        command = [*self._command, "--once"]
        return subprocess.run(command, capture_output=True, text=True, env=self._environment, timeout=PATIENCE_S)

    def events(self, name):
        lines = self.log.read_text().split("\n")[:-1]
        return [event for line in lines if (event := json.loads(line))["event"] == name]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        written = self.log.read_text() + "".join(path.read_text("latin-1") for path in self.state.iterdir())
        assert KEY not in written and PASSWORD not in written


def add_district(server, name, sensors="tag,kind,unit\ninlet,flow,L/s\n", **settings):
    """One that has only meters."""
    job = server.client.post(f"/v1/districts/{name}", files={"sensors": ("sensors.csv", sensors)}, data=settings)
    assert follow(server.client, job.json())["status"] == "succeeded"
    return name


def add_estate(server, name):
    shutil.copytree(server.models / "estate", server.models / name)
    return name


def stored(server, name):
    """{(time, tag): value}, in m and L/s, and in UTC where that is known."""
    with closing(sqlite3.connect(server.models / ".service" / "monitor.sqlite3")) as database:
        days = database.execute("SELECT tag, data FROM readings WHERE model = ? AND NOT held ORDER BY day", [name])
        return {
            (str(np.datetime64(ms, "ms")).removesuffix(".000"), tag): round(value, 6)
            for tag, data in days
            for ms, value, _ in np.frombuffer(data, READING).tolist()
        }


def feed_of(server, name):
    return next(iter(server.client.get(f"/v1/districts/{name}").json()["feeds"]), {})


def leaks_of(server, name):
    keys = ("status", "raised_at", "started_at", "pipe", "flow_lps", "search_area")
    leaks = server.client.get(f"/v1/districts/{name}/leaks").json()["leaks"]
    return [{key: leak[key] for key in keys} for leak in leaks]


def assert_as_one_file(server, name, one_file):
    """Once the sample series has come, it must give the readings and the leaks that its file gives."""
    readings, leaks = one_file
    wait_for(lambda: (feed := feed_of(server, name)) and not feed["waiting"] and stored(server, name) == readings)
    assert leaks_of(server, name) == leaks


class Mosquitto:
    def __init__(self, folder, *settings, queue=0):
        self.port, self._folder = free_port(), folder
        subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "passwords", "plant", PASSWORD], check=True)
        lines = [f"listener {self.port} 127.0.0.1", *settings, "password_file passwords", "persistence true"]
        (folder / "mosquitto.conf").write_text("\n".join([*lines, f"max_queued_messages {queue}", "user root", ""]))

    def start(self):
        command = [program("mosquitto"), "-c", "mosquitto.conf"]
        self.process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port), "Mosquitto")
        return self

    def kill(self):
        """Once it has saved its sessions, as it does by itself at intervals."""
        (saved := self._folder / "mosquitto.db").unlink(missing_ok=True)
        self.process.send_signal(signal.SIGUSR1)
        wait_for(saved.exists)
        self.__exit__()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Postgres:
    def __init__(self, folder):
        self.port, self._data = free_port(), folder / "data"
        self._as = {"user": "nobody", "cwd": folder} if os.geteuid() == 0 else {}  # it refuses to run as root
        if self._as:
            shutil.chown(folder, "nobody")
        (folder / "password").write_text(PASSWORD)
        options = ["-U", "plant", "--pwfile", folder / "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync"]
        subprocess.run(
            [program("initdb"), "--no-locale", *options, self._data], check=True, capture_output=True, **self._as
        )

    def start(self):
        command = [program("postgres"), "-D", self._data, "-p", str(self.port), "-h", "127.0.0.1", "-k", "", "-F"]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self._as)
        ready = [program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        wait_for(lambda: subprocess.run(ready).returncode == 0, "PostgreSQL")

    def connect(self):
        return psycopg.connect(host="127.0.0.1", port=self.port, user="plant", password=PASSWORD, dbname="postgres")

    def kill(self):
        children = psutil.Process(self.process.pid).children()
        self.process.send_signal(signal.SIGQUIT)  # with no clean shutdown
        self.process.wait()
        wait_for(lambda: all(map(has_ended, children)))


@contextmanager
def running_postgres():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        (database := Postgres(Path(folder))).start()
        try:
            yield database
        finally:
            database.kill()
