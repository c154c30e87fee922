"""The monitor's first memory: from reference readings, or from what training kept of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.locating.baseline import Baseline
from leakloc.locating.normalise import Normaliser
from leakloc.locating.reference import learn_baseline
from leakloc.locating.site import Site, position_of
from leakloc.monitoring.alarm import News
from leakloc.monitoring.blocks import MEMORY_DAYS, Block, summarise
from leakloc.monitoring.clock import days_of
from leakloc.monitoring.fit import Fit
from leakloc.monitoring.leaks import NEVER
from leakloc.monitoring.memory import Memory, Setup
from leakloc.monitoring.rows import RowReader
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.twin import Twin
from leakloc.monitoring.unknowns import Bases, Unknowns
from leakloc.monitoring.watch import Watch
from leakloc.readings import Readings

CALIBRATION_DAYS = 7.0
MOST_ROWS = 700  # that the noise and the calibration are learned from
WORTH_ROWS = 100  # more rows than this, pooled in one block, tell little more: what lasts does not average out
ROUNDS = 4


def make_watch(site: Site, setup: Setup, smallest_lps: float) -> Watch:
    return Watch(Tracker(Twin(Unknowns(site, setup.bases), setup.baseline, setup.calibration), smallest_lps))


def from_readings(site: Site, reference: Readings, smallest_lps: float, news: News) -> tuple[Setup, Memory]:
    """Calibrate on the first week of the last few, then follow the rest as a stream, so that its leaks are known."""
    reference, rest = reference.in_time_order(), None
    if reference.times is not None:
        days = days_of(reference)
        age = np.concatenate([[0.0], np.minimum(np.diff(days), 1.0).cumsum()])  # gaps do not count
        age -= max(age[-1] - MEMORY_DAYS, 0.0)
        reference, rest = reference.take((age >= 0) & (age < CALIBRATION_DAYS)), reference.take(age >= CALIBRATION_DAYS)
    sample = reference.take(np.sort(np.random.default_rng(0).permutation(len(reference.values))[:MOST_ROWS]))
    baseline, warnings = learn_baseline(site, sample, rounds=2)
    news.warnings += warnings
    setup, memory = _calibrate(site, baseline, sample, len(sample.values))
    if reference.times is not None:
        start, end = days_of(reference)[[0, -1]].tolist()
        memory.blocks = [replace(memory.blocks[0], start=start, end=end)]
        memory.position = memory.now = end
    if rest is not None and len(rest.values):
        watch = make_watch(site, setup, smallest_lps)
        while len(rest.values) and (used := watch.step(memory, rest, News(), quiet=True)):
            rest = rest.take(slice(used, None))
        memory.troubles, memory.fault_count = [], 0  # a sensor that is still faulty will soon be reported afresh
    return setup, memory


def from_baseline(site: Site, baseline: Baseline) -> tuple[Setup, Memory]:
    """Training keeps no readings, but its baseline says what they were at each demand level."""
    normaliser, positions = Normaliser(site, baseline), np.linspace(*map(position_of, baseline.level_range), 24)
    values = np.vstack([normaliser.expected(regime, positions) for regime in baseline.regimes])
    return _calibrate(site, baseline, Readings(values), baseline.rows)


def begin(memory: Memory, first: float) -> None:
    """A reference counts as just before the stream, if it has no times or its times are not before the stream's."""
    if memory.position == -NEVER or memory.position >= first:
        shift = first - 1e-3 - memory.blocks[-1].end
        memory.blocks = [replace(block, start=block.start + shift, end=block.end + shift) for block in memory.blocks]
        for leak in memory.leaks:
            leak.shift(shift)
    memory.position = memory.now = -NEVER


def _calibrate(site: Site, baseline: Baseline, rows: Readings, worth: int) -> tuple[Setup, Memory]:
    """Gauss-Newton on the unknowns, with EPANET solving the corrected network at each step."""
    unknowns = Unknowns(site, Bases.of(Normaliser(site, baseline)))
    vector, none = np.zeros(unknowns.size), np.zeros(len(site.network.junctions))
    weight, in_use = min(worth, WORTH_ROWS) / len(rows.values), np.zeros(len(site.sensors), bool)
    for round_number in range(ROUNDS):
        twin = Twin(unknowns, baseline, unknowns.solvable(vector))
        twin.aim(vector, none, none)
        found = RowReader(twin)(rows, in_use, np.inf if round_number < 2 else 1.0)
        block = summarise(twin, found, -CALIBRATION_DAYS, 0.0, CALIBRATION_DAYS, weight)
        vector = Fit(unknowns, [block], np.ones(1), [], 1.0).latest
    setup = Setup(baseline, unknowns.bases, twin.calibration)
    memory = Memory.blank(setup)
    # Every block is weighed down for the noise that lasts, which `weight` has allowed for already.
    undone = min(1 + memory.lasting * CALIBRATION_DAYS**0.5, max(worth / WORTH_ROWS, 1.0))
    memory.blocks = [Block(block.start, block.end, block.days, block.gram * undone, block.pull * undone)]
    memory.vector, memory.heard = vector, np.isfinite(rows.values).any(axis=0) & (rows.times is not None)
    return setup, memory
