"""Where the bundled network and its sample files are."""

from pathlib import Path

BUNDLED_NAME = "estate"


def bundled_file(name: str) -> Path:
    """Return the path of a file of `networks/`, which a wheel holds inside the package."""
    package = Path(__file__).resolve().parent
    checkout = package.parents[1]
    in_checkout = package.parent.name == "app" and (checkout / "pyproject.toml").is_file()
    return (checkout if in_checkout else package) / "networks" / name
