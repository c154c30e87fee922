"""The monitor's first memory: from reference readings, or from what training kept of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import ReadingsError
from leakloc.locating.baseline import Baseline
from leakloc.locating.normalise import Normaliser, pattern_values
from leakloc.locating.reference import learn_baseline
from leakloc.locating.site import Site, position_of
from leakloc.monitoring.alarm import News
from leakloc.monitoring.blocks import MEMORY_DAYS, Block, summarise
from leakloc.monitoring.clock import days_of
from leakloc.monitoring.fit import Fit
from leakloc.monitoring.leaks import NEVER
from leakloc.monitoring.memory import Memory, Setup
from leakloc.monitoring.rows import RowReader, Rows
from leakloc.monitoring.tail import merged, thinned
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.twin import Outlook, Twin
from leakloc.monitoring.unknowns import Bases, Unknowns
from leakloc.monitoring.watch import Watch
from leakloc.readings import Readings
from leakloc.readings.records import Times

CALIBRATION_DAYS = 7.0
MOST_ROWS = 500  # that the noise and the calibration are learned from
WORTH_ROWS = 100  # more rows than this, pooled in one block, tell little more: what lasts does not average out
ROUNDS = 4
WEEKDAY_EVIDENCE = 20.0  # chi-square


def make_watch(site: Site, setup: Setup, smallest_lps: float) -> Watch:
    return Watch(Tracker(Twin(Unknowns(site, setup.bases), setup.baseline, setup.calibration), smallest_lps))


def from_readings(site: Site, reference: Readings, smallest_lps: float, news: News) -> tuple[Setup, Memory]:
    """Calibrate on the first week of the last few, then follow the rest as a stream, so that its leaks are known."""
    if not len(reference.values):
        raise ReadingsError(f"{reference.source}: holds no rows of readings.")
    rest = None
    if reference.times is not None:
        reference = thinned(merged(None, reference), -NEVER)
        age = ages(days_of(reference))
        age -= max(age[-1] - MEMORY_DAYS, 0.0)
        reference, rest = reference.take((age >= 0) & (age < CALIBRATION_DAYS)), reference.take(age >= CALIBRATION_DAYS)
    sample = reference.take(np.sort(np.random.default_rng(0).permutation(len(reference.values))[:MOST_ROWS]))
    baseline, warnings = learn_baseline(site, sample, rounds=2)
    news.warnings += warnings
    setup, memory = _calibrate(site, baseline, sample, len(sample.values))
    if reference.times is not None:
        start, end = days_of(reference)[[0, -1]].tolist()
        memory.blocks = [replace(memory.blocks[0], start=start, end=end)]
        memory.now = end
    if rest is not None and len(rest.values):
        watch = make_watch(site, setup, smallest_lps)
        while len(rest.values) and (used := watch.step(memory, rest, News(), quiet=True)):
            rest = rest.take(slice(used, None))
        memory.troubles, memory.fault_count = [], 0  # a sensor that is still faulty will soon be reported afresh
        memory.baffled, memory.cleared, memory.switched, memory.frozen = NEVER, -NEVER, -NEVER, False
    memory.position = -NEVER
    return setup, memory


def ages(days: Floats) -> Floats:
    """The time since the first row, in which a gap counts as a day at most."""
    return np.minimum(np.diff(days, prepend=days[:1]), 1.0).cumsum()


def from_baseline(site: Site, baseline: Baseline) -> tuple[Setup, Memory]:
    """Training keeps no readings, but its baseline says what they were at each demand level."""
    normaliser, (lowest, highest) = Normaliser(site, baseline), baseline.level_range
    positions = np.linspace(position_of(lowest), position_of(highest), 24)
    values = np.vstack([normaliser.expected(regime, positions) for regime in baseline.regimes])
    return _calibrate(site, baseline, Readings(values), baseline.rows)


def begin(memory: Memory, first: float) -> None:
    """A reference counts as just before the stream, if it has no times or its times are not before the stream's."""
    if memory.position > -NEVER:
        return
    if memory.now == -NEVER or memory.now >= first:
        shift = first - 1e-3 - memory.blocks[-1].end
        memory.blocks = [replace(block, start=block.start + shift, end=block.end + shift) for block in memory.blocks]
        memory.outlook = replace(memory.outlook, day=memory.outlook.day + shift)
        for leak in memory.leaks:
            leak.shift(shift)
    memory.now = -NEVER


def _best_weekday(twin: Twin, found: Rows, times: Times) -> int:
    """The day on which the patterns start. With the model calibrated, fainter signs of it can be trusted."""
    site, options = twin.site, [twin.baseline.weekday, *range(7)]
    used = 0.0 if found.patterns is None else found.patterns
    changes = np.array([pattern_values(site, times, day) - site.multipliers - used for day in options[1:]])
    gains = np.zeros(len(options))
    for rows, lens in found.groups(twin, np.arange(len(times))):
        left = found.residual[rows] - changes[:, rows] @ lens.pattern_effects
        gains[1:] += found.misfit[rows].sum() - ((left @ lens.precision) * left).sum(axis=(1, 2))
    gains[0] = WEEKDAY_EVIDENCE * np.median(found.loudness)
    return options[int(gains.argmax())] if np.ptp(found.days) > CALIBRATION_DAYS - 1 else options[0]


def _calibrate(site: Site, baseline: Baseline, rows: Readings, worth: int) -> tuple[Setup, Memory]:
    """Gauss-Newton on the unknowns, with EPANET solving the corrected network at each step."""
    unknowns = Unknowns(site, Bases.of(Normaliser(site, baseline)))
    vector, junctions = np.zeros(unknowns.size), len(site.network.junctions)
    weight, in_use = min(worth, WORTH_ROWS) / len(rows.values), np.zeros(len(site.sensors), bool)
    for round_number in range(ROUNDS):
        twin = Twin(unknowns, baseline, unknowns.solvable(vector))
        twin.aim(Outlook.without_leaks(vector, junctions))
        found = RowReader(twin)(rows, in_use, np.inf if round_number < 2 else 1.0)
        block = summarise(twin, found, weight)
        vector = Fit(unknowns, [block], np.ones(1), [], 1.0).latest
        if round_number == 1 and rows.times is not None and site.time_matters:
            baseline = replace(baseline, weekday=_best_weekday(twin, found, rows.times))
    setup = Setup(baseline, unknowns.bases, twin.calibration)
    memory = Memory.blank(setup, len(site.network.pipes) + sum(map(len, site.supplies)))
    # Every block is weighed down for the noise that lasts, which `weight` has allowed for already.
    undone = min(1 + memory.lasting * CALIBRATION_DAYS**0.5, max(worth / WORTH_ROWS, 1.0))
    memory.blocks = [Block(-CALIBRATION_DAYS, 0.0, CALIBRATION_DAYS, block.gram * undone, block.pull * undone)]
    memory.outlook = Outlook.without_leaks(vector, junctions)
    memory.heard = (np.isfinite(rows.values).sum(axis=0) > 0) & (rows.times is not None)
    return setup, memory
