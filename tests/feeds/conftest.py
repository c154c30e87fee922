import pytest

from feeds_support import KEY, add_estate, free_port, leaks_of, stored
from leakloc.bundled import bundled_file
from service_support import Server, browser, estate_folder, models_with  # noqa: F401


@pytest.fixture(scope="session")
def server(estate_folder, tmp_path_factory):  # noqa: F811
    """On one port, so that a collector finds it again after a kill."""
    models = models_with(estate_folder, tmp_path_factory.mktemp("server"))
    with Server(models, "--port", free_port(), env={"LEAKLOC_API_KEY": KEY}) as running:
        yield running


@pytest.fixture(scope="session")
def one_file(server):
    name, series = add_estate(server, "one-file"), bundled_file("estate-series.csv").read_bytes()
    server.client.post(f"/v1/models/{name}/readings/file", files={"file": ("series.csv", series)}).raise_for_status()
    assert [leak["pipe"] for leak in leaks_of(server, name)] == ["P23", "P16"]
    return stored(server, name), leaks_of(server, name)
