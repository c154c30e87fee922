"""Many rows as a few sharper readings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.switches import switches_apart
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline, Pools
from leakloc.inference.learning.rows import Rows
from leakloc.inference.model.clock import SPELLS_PER_DAY
from leakloc.inference.model.grouping import equal_rows, medoids
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site

OUTLIER = 5.0  # times the median chi-square
TIMES_OF_DAY = 2  # at least, night and day, before further regimes get pools of their own
MOST_GROUPS = 32  # of rows that are fitted again and again
FEWEST_ROWS = 6  # from which a median can be told


def by_time_of_day(site: Site, rows: Rows, most_readings: int) -> list[Ints]:
    """Rows of like regimes and like hours, in pools that hold about this many readings in all.

    The hour, unlike the state, does not depend on the noise, so a pool's demand is not chosen for being high or low.
    So rows without times are pooled by regime alone.
    """
    most, read = max(most_readings // len(site.sensors), 1), rows.present.any(axis=1)
    used: Ints = np.flatnonzero(read | ~read.any())
    most_families = max(most // TIMES_OF_DAY, 2)
    if len(np.unique(rows.regime[used])) > most_families:  # a row whose regime was mistaken would get a pool to itself
        used = without_outliers(site, rows, used)
    families = like_regimes(rows, used, most_families)
    each, pools = int(np.clip(most // len(families), 1, SPELLS_PER_DAY)), []
    for members in families:
        which = rows.clock.spell[members] % SPELLS_PER_DAY * each // SPELLS_PER_DAY * rows.clock.timed
        pools += [members[which == pool] for pool in np.unique(which)]
    return [without_outliers(site, rows, members) for members in pools]


def like_regimes(rows: Rows, members: Ints, most: int) -> list[Ints]:
    """These rows in at most so many families, the largest first. Within one, few switches stand differently."""
    seen, which, counts = np.unique(rows.regime[members], return_inverse=True, return_counts=True)
    regimes = [rows.regimes[regime] for regime in seen]
    apart = switches_apart(regimes, regimes)
    family = apart[medoids(apart, counts, most)].argmin(axis=0)
    return sorted((members[same] for same in equal_rows(family[which])), key=len, reverse=True)


def without_outliers(site: Site, rows: Rows, members: Ints) -> Ints:
    """Leave out the rows that fit far worse than the pool's median, as while a hydrant is open or a pump starts."""
    if len(members) < FEWEST_ROWS:
        return members
    cost, readings = rows.cost[members], rows.present[members].sum(axis=1)
    # Costs of other sets of sensors are on another scale. Balances and pumps' meters come and go, and change it little.
    steady = np.delete(rows.present[members], np.r_[site.gauges.on_tanks, site.pump_meters], axis=1).sum(axis=1)
    alike = steady == np.median(steady)
    usual = np.median(cost[alike]) if alike.any() else np.inf
    return members[~alike | (cost < usual + (readings + settings.LEAST_DEGREES) * np.log(OUTLIER))]


def central_points(baseline: Baseline, rows: Rows, members: Sequence[Ints]) -> list[OperatingPoint]:
    boundaries, hydraulics = rows.boundaries(baseline.site), baseline.hydraulics
    if baseline.site.exact:
        return [hydraulics.point(rows.regimes[0], rows.anchors[0])] * len(members)
    return [pool_point(baseline, rows, pool, boundaries[pool].mean(axis=0)) for pool in members]


def pool_point(baseline: Baseline, rows: Rows, members: Ints, boundaries: Floats) -> OperatingPoint:
    """In the pool's most central regime, with the mean slopes of all its regimes.

    Each row's state is fitted in its own regime, and the pool reads that state by this point's slopes. So what passes
    for state in another regime is carried over to those.
    """
    hydraulics, groups = baseline.hydraulics, [members[same] for same in equal_rows(rows.regime[members])]
    regimes, counts = [rows.regimes[rows.regime[group[0]]] for group in groups], np.array(list(map(len, groups)))
    central = int((switches_apart(regimes, regimes) @ counts).argmin())
    lead = hydraulics.point(regimes[central], boundaries)
    if len(groups) == 1:
        return lead
    parts, carried = [], []
    for regime, group in zip(regimes, groups, strict=True):
        parts.append(part := hydraulics.point(regime, _central_anchor(rows, group)))
        gain = baseline.gain(part, rows.present[group].any(axis=0) & ~part.blind, rows.clock.timed)[0]
        carried.append((np.eye(len(gain)) + gain @ (lead.to_state - part.to_state)) * len(group) / len(members))
    return lead.standing_for(parts, carried)


def mean_anchor(rows: Rows, members: Ints) -> Floats:
    """Exactly the rows' own if they share one, as its operating point has been solved."""
    return rows.anchors[members[0]] + (rows.anchors[members] - rows.anchors[members[0]]).mean(axis=0)


def in_largest_groups(*keys: Floats | Ints) -> Ints:
    """The rows to fit again and again. Each group of equal keys costs a solve, and a rare one adds little."""
    return np.sort(np.concatenate(sorted(equal_rows(*keys), key=len, reverse=True)[:MOST_GROUPS]))


def _central_anchor(rows: Rows, members: Ints) -> Floats:
    anchors = rows.anchors[members]
    return anchors[np.linalg.norm(anchors - anchors.mean(axis=0), axis=1).argmin()]


def pool(
    baseline: Baseline, rows: Rows, members: Sequence[Ints], points: Sequence[OperatingPoint]
) -> tuple[Pools, Floats]:
    """The pools, and their mean innovations side by side. A pool may have no members."""
    counts = np.array(
        [(rows.present[group] & ~point.blind).sum(axis=0) for group, point in zip(members, points, strict=True)]
    )
    sizes, expected = np.maximum(list(map(len, members)), 1), rows.expected
    residual = np.array([((rows.residual - expected.residual) * rows.present)[group].sum(axis=0) for group in members])
    departure = np.array([(rows.states - expected.states)[group].sum(axis=0) for group in members]) / sizes[:, None]
    by_state = np.array([change @ point.to_state for change, point in zip(departure, points, strict=True)])
    scatter = [expected.level_scatter[group] for group in members]
    everyone = np.concatenate(members)
    pools = Pools(
        points=points,
        counts=counts,
        level_scatter=np.array([each.mean() if len(each) and each.all() else 0.0 for each in scatter]),
        timed=rows.clock.timed,
        age_days=float(baseline.age_days(rows.clock.days[everyone]).mean()) * rows.clock.timed,
        weekend_share=float(rows.clock.weekend[everyone].mean()),
        same_spell=_overlap(rows.clock.spell, members),
        # Rows without times may all be of one day.
        same_day=_overlap(rows.clock.day * rows.clock.timed, members),
    )
    return pools, ((residual / np.maximum(counts, 1) + by_state) * (counts > 0)).ravel()


def _overlap(periods: Ints, members: Sequence[Ints]) -> Floats:
    period = np.unique(periods, return_inverse=True)[1]
    shares = np.array([np.bincount(period[rows], minlength=period.max() + 1) / max(len(rows), 1) for rows in members])
    return shares @ shares.T
