"""A real `leakloc serve` on loopback, and a real Chromium to open its page. Import the fixtures by name."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil
import pytest
from filelock import FileLock

from leakloc.bundled import bundled_file

PATIENCE_S = 120
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
_QUIET_CHROMIUM = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


def wait_for(condition, what="the condition"):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return value


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def leakloc_command(*arguments):
    return [sys.executable, "-m", "leakloc", *map(str, arguments)]


def clean_environment(**extra):
    return {key: value for key, value in os.environ.items() if not key.startswith("LEAKLOC_")} | extra


class Server:
    """`leakloc serve` on a free port. After `kill` or `stop`, `start` runs it again on the same folder."""

    def __init__(self, models, *arguments, env=None):
        self.models = Path(models)
        self.log = self.models.with_name(f"{self.models.name}.log")
        self._command = leakloc_command("serve", "--models", self.models, "--port", 0, *arguments)
        self._environment = clean_environment(**env or {})
        self.process = self.url = self.client = None

    def start(self):
        with open(self.log, "wb") as log:
            self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=log, env=self._environment)

        def listening():
            assert self.process.poll() is None, self.log.read_text()
            return self.events("listening")

        try:
            self.url = wait_for(listening, "the server")[0]["url"]
        except BaseException:
            self.process.kill()
            raise
        key = self._environment.get("LEAKLOC_API_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.client = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False)
        self.client.get("/health").raise_for_status()
        return self

    def events(self, name):
        """Return the log's events of this name, since the last start."""
        lines = self.log.read_text().split("\n")[:-1]
        return [event for line in lines if line.startswith("{") and (event := json.loads(line))["event"] == name]

    def stop(self):
        self.client.close()
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.stop()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


def made_once(tmp_path_factory, name, make):
    """A folder that `make(folder)` makes once for all test processes. Copy it; do not change it."""
    shared = tmp_path_factory.getbasetemp()
    folder = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "bundled" / name
    folder.parent.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            make(folder)
    return folder


@pytest.fixture(scope="session")
def estate_folder(tmp_path_factory):
    from leakloc.api.train import train_bundled

    return made_once(tmp_path_factory, "estate", lambda folder: train_bundled().save(folder))


def models_with(estate_folder, parent):
    shutil.copytree(estate_folder, parent / "models" / "estate")
    return parent / "models"


@pytest.fixture(scope="module")
def server(estate_folder, tmp_path_factory):
    """One server for a test module, with the model `estate`."""
    with Server(models_with(estate_folder, tmp_path_factory.mktemp("server"))) as running:
        yield running


@pytest.fixture
def start_server(estate_folder, tmp_path):
    """A function that starts a server for one test: start_server(*arguments, env=None)."""
    started = []

    def start(*arguments, env=None):
        (parent := tmp_path / f"server-{len(started)}").mkdir()
        started.append(Server(models_with(estate_folder, parent), *arguments, env=env).start())
        return started[-1]

    yield start
    for running in started:
        running.stop()


@contextmanager
def webhook_receiver():
    """A webhook on loopback. It answers with each of its `statuses` once, and with 204 after that.

    The status "trickle" is a reply that never ends.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.posts.append((status := server.statuses.pop(0) if server.statuses else 204, body, self.headers))
            if status == "trickle":
                with suppress(OSError):
                    while server.trickling:
                        self.wfile.write(b"H")
                        time.sleep(0.02)
                return
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.statuses, server.url = [], [], f"http://127.0.0.1:{server.server_port}/hook"
        server.trickling = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.trickling = False
        server.shutdown()


@pytest.fixture
def receiver():
    with webhook_receiver() as listening:
        yield listening


@contextmanager
def proxy(target, prefix, strips, is_cut=lambda: False):
    """Serves `target` under `prefix` alone, and gives that address. While it `is_cut`, it hangs up."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            if is_cut():
                return None
            if not self.path.startswith(prefix):
                return self.send_error(404)
            body, path = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.path[len(prefix) * strips :]
            answer = client.request(self.command, target + path, headers=self.headers.items(), content=body)
            self.send_response_only(answer.status_code)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.content)

        do_GET = do_POST = do_PUT = forward

        def log_message(self, *_):
            pass

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server,
        httpx.Client(timeout=PATIENCE_S, trust_env=False) as client,
    ):
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{prefix}"
        server.shutdown()


def unpack_released(parent, commit="c99ea96"):
    """Return the models folder that `released/make.py` describes, and its JSON documents by name."""
    with tarfile.open(Path(__file__).parent / "released" / f"{commit}.tar.xz") as archive:
        archive.extractall(parent, filter="data")
    return parent / "models", {path.stem: json.loads(path.read_text()) for path in parent.glob("*.json")}


@pytest.fixture(scope="module")
def browser():
    # Module scope: Playwright holds the thread's event loop for as long as it runs.
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The page's tests need chromium on the PATH.")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=_QUIET_CHROMIUM)
        yield chromium
        chromium.close()


@contextmanager
def open_page(browser, url, also=None, **options):
    """Open a page that must log no error, and ask for nothing but the server's own addresses and those under `also`."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    faults = []

    def note_message(message):
        # The browser logs every 4xx answer and lost connection, which tests of bad input ask for.
        if message.type == "error" and not re.search("responded with a status of 4|net::ERR_", message.text):
            faults.append(message.text)

    def note_request(request):
        allowed = httpx.URL(url).netloc, httpx.URL(also or url).netloc
        if request.url.startswith("http") and httpx.URL(request.url).netloc not in allowed:
            faults.append(f"asked for {request.url}")

    with browser.new_context(**{"viewport": {"width": 1440, "height": 900}} | options) as context:
        opened = context.new_page()
        opened.set_default_timeout(60_000)
        opened.on("console", note_message)
        opened.on("request", note_request)
        opened.on("pageerror", lambda error: faults.append(str(error)))
        opened.goto(url)
        yield opened
    assert not faults, faults


@pytest.fixture
def page(browser, server):
    with open_page(browser, server.url) as opened:
        yield opened


def overflows(page):
    """Whether anything has to be scrolled sideways."""
    return page.locator("html, main, .answer").evaluate_all(
        "(parts) => parts.some((p) => p.scrollWidth > p.clientWidth)"
    )


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.path().read_bytes()


def sample_snapshot():
    """The bundled snapshot with a leak, by tag."""
    header, row = (line.split(",")[1:] for line in bundled_file("estate-readings.csv").read_text().splitlines())
    return dict(zip(header, map(float, row), strict=True))


def small_network(*, demand=2.0, coordinates=True, extra=""):
    """Two loops under a reservoir, as `.inp` text. It trains in a moment."""
    places = {
        "R": (-100, 0),
        "A": (0, 0),
        "B": (200, 0),
        "C": (400, 0),
        "D": (0, 150),
        "E": (200, 150),
        "F": (400, 150),
    }
    pipes = ["RA", "AB", "BC", "AD", "DE", "BE", "EF", "CF"]
    lines = [
        "[JUNCTIONS]",
        *(f"{node} {index} {demand}" for index, node in enumerate("ABCDEF")),
        "[RESERVOIRS]\nR 40\n[PIPES]",
        *(f"{start}{end} {start} {end} 200 {150 if start == 'R' else 100} 120" for start, end in pipes),
        "[OPTIONS]\nUNITS LPS",
        extra,
        "[COORDINATES]",
        *(f"{node} {x} {y}" for node, (x, y) in places.items() if coordinates),
        "[END]\n",
    ]
    return "\n".join(lines)


def submit(client, name, network, *, files=None, **fields):
    """Post a training job, and return the answer."""
    uploads = {"network": ("town.inp", network.encode()), **(files or {})}
    return client.post(f"/v1/models/{name}/train", files=uploads, data=fields)


def follow(client, job, *, until=("succeeded", "failed", "cancelled")):
    """Return a job once it has one of these statuses."""

    def reached():
        status = client.get(f"/v1/jobs/{job['id']}").json()
        return status if status["status"] in until else None

    return wait_for(reached, f"job {job['id']}")


def train(client, name, network, **options):
    answer = submit(client, name, network, **options)
    assert answer.status_code == 202, answer.text
    return follow(client, answer.json())
