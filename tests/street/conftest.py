import pytest

from service_support import browser  # noqa: F401
from street_support import grid_text, network_of


@pytest.fixture(scope="session")
def grid(tmp_path_factory):
    return network_of(grid_text(6), tmp_path_factory.mktemp("grid"))
