"""The data check, and references of several files, through a real server and a real browser."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from leakloc.bundled import bundled_file
from service_support import follow

NETWORK = ("network", ("estate.inp", bundled_file("estate.inp").read_bytes()))
SENSORS = ("sensors", ("sensors.csv", b"tag,element\nPT#1,J1\nPT#5,J5\nPT#20,J20\nPT#32,J32\n"))


def logger_files(prefix):
    """Only its name says whose a file is. The second is in bar."""
    table = pd.read_csv(bundled_file("estate-reference.csv"), index_col=0)[:96]
    table["J5"] /= 10.197
    return [(f"{prefix}{n}.csv", table[f"J{n}"].rename("Pressure").to_csv().encode()) for n in (1, 5, 20, 32)]


def test_an_uploaded_network_is_checked(server):
    readings = [("readings", file) for file in logger_files("PT#")]
    answer = server.client.post("/v1/inspect", files=[NETWORK, SENSORS, *readings], timeout=120).json()
    assert [(finding["kind"], finding["tags"]) for finding in answer["findings"]] == [("units", ["PT#5"])]
    assert answer["readings"] == {"source": "4 files.zip", "rows": 96}


@pytest.mark.parametrize(
    ("files", "fields", "status"), [([], {}, 422), ([NETWORK], {"model": "estate"}, 422), ([], {"model": "none"}, 404)]
)
def test_a_check_needs_one_network(server, files, fields, status):
    answer = server.client.post("/v1/inspect", files=[*files, ("readings", logger_files("J")[0])], data=fields)
    assert answer.status_code == status


def test_training_and_locating_take_a_reference_of_several_files(server):
    reference = [("reference", file) for file in logger_files("PT#")]
    job = follow(server.client, server.client.post("/v1/models/few/train", files=[NETWORK, SENSORS, *reference]).json())
    assert job["warnings"][-1].startswith("4 files.zip: The readings of PT#5 look as if they were in bar")
    files = [*reference, *(("file", file) for _, file in reference)]
    (result,) = server.client.post("/v1/models/few/locate/file", files=files, data={"window": True}).json()["results"]
    assert result["set_aside"] == ["PT#5"]
    assert server.client.delete("/v1/models/few").is_success


def test_the_page_checks_files_against_the_chosen_model(page, server):
    page.goto(f"{server.url}/#inspect?model=estate")
    files = [{"name": name, "mimeType": "text/csv", "buffer": data} for name, data in logger_files("J")]
    page.get_by_label("Loggers' files").set_input_files(files)
    page.get_by_role("button", name="Check").click()
    check = page.frame_locator("iframe")
    expect(check.locator(".finding")).to_contain_text("J5 look as if they were in bar", timeout=120_000)
    expect(check.locator("img")).to_have_count(4)
