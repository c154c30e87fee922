"""Districts' folders, and meters' readings with the changes that a test chooses."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import leakloc
from leakloc.bundled import bundled_file
from service_support import made_once

TIMES = pd.date_range("2025-01-06", periods=70 * 24, freq="h", name="time")
ONSET = pd.Timestamp("2025-02-24 13:00")
DAY = np.array(
    [45, 33, 26, 24, 28, 50, 110, 170, 165, 135, 115, 110, 115, 110, 100, 100, 115, 140, 160, 150, 135, 115, 90, 60]
)


def use(mean_lps, seed):
    """Households' demand, each hour."""
    noise = np.random.default_rng(seed)
    by_day = np.repeat(noise.normal(1, 0.03, len(TIMES) // 24), 24)
    return pd.Series(mean_lps * DAY[TIMES.hour] / DAY.mean() * by_day * noise.normal(1, 0.05, len(TIMES)), TIMES)


def after(onset=ONSET, until=pd.Timestamp.max):
    return pd.Series((onset <= TIMES) & (until > TIMES), TIMES) * 1.0


def metered_district(folder, meters, roles=None, settings=None):
    """`meters` is one inlet's series, or a table."""
    meters = meters.to_frame("inlet") if isinstance(meters, pd.Series) else meters
    (folder / "readings").mkdir(parents=True, exist_ok=True)
    meters.to_csv(folder / "readings" / "flows.csv", float_format="%.2f")
    rows = "".join(f"{tag},flow,L/s,{(roles or {}).get(tag, '')}\n" for tag in meters)
    (folder / "sensors.csv").write_text(f"tag,kind,unit,role\n{rows}")
    if settings:
        (folder / "district.toml").write_text(settings)
    return folder


@pytest.fixture(scope="session")
def ran_sample(tmp_path_factory):
    """A function that copies the sample utility, as its first run left it, into a folder."""

    def run_in(folder):
        leakloc.run(shutil.copytree(bundled_file("utility"), folder, ignore=shutil.ignore_patterns("leakloc")))

    return lambda parent: shutil.copytree(made_once(tmp_path_factory, "utility", run_in), parent / "utility")


def renumbered(text):
    """The estate, or a file that names its pipes, with each pipe under another one's ID."""
    return re.sub(r"\bP(\d+)\b", lambda match: other_id(match[0]), text)


def other_id(pipe):
    return f"P{53 - int(pipe[1:])}"
