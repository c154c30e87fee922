"""A record of head and flow at both ends of a pipe, reduced to a few steady operating points."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from leakloc.arrays import Flags, Floats
from leakloc.pipeline.columns import Measurements

HEADER = "head_in_m,head_out_m,flow_in_lps,flow_out_lps"
FEW_ROWS = 8  # too few to show their own scatter
_USUAL_SCATTER = 0.005  # of a reading, assumed for so few rows
_NONLINEARITY = 0.0005  # of a flow meter; no number of rows averages it out
_MOVING_TOGETHER = 0.7  # the correlation at which the meters share half of their variance


@dataclass(frozen=True, eq=False)
class Record:
    """Piezometric heads in m and flows in L/s, without gaps, in the order of time."""

    head_in: Floats
    head_out: Floats
    flow_in: Floats
    flow_out: Floats

    def __len__(self) -> int:
        return len(self.head_in)

    @property
    def flow(self) -> Floats:
        return (self.flow_in + self.flow_out) / 2

    @property
    def imbalance(self) -> Floats:
        return self.flow_in - self.flow_out

    @property
    def head_loss(self) -> Floats:
        return self.head_in - self.head_out

    def take(self, rows: slice | Flags) -> "Record":
        return Record(*(values[rows] for values in vars(self).values()))

    def scaled(self, inlet: float, outlet: float) -> "Record":
        return replace(self, flow_in=inlet * self.flow_in, flow_out=outlet * self.flow_out)


@dataclass(frozen=True, eq=False)
class OperatingPoints(Record):
    """Means over rows of like flow, with the standard errors of their imbalance and head loss."""

    imbalance_error: Floats
    loss_error: Floats


def read_record(found: Measurements) -> Record:
    pipe, series = found.pipe, []
    for flow in (False, True):
        for end, elevation in zip(("in", "out"), pipe.elevations_m, strict=True):
            wanted = f"the {'flow' if flow else 'head'} at the {end}let"
            column = found.only(found.find(flow=flow, end=end), wanted, HEADER)
            series.append(found.values(column) + (elevation if column.kind == "pressure" else 0))
    values = np.array(series)
    if found.table.seconds is not None:
        values = values[:, np.argsort(found.table.seconds, kind="stable")]
    record = Record(*values[:, np.isfinite(values).all(axis=0)])
    if not len(record):
        raise found.error("no row has all four of the heads and flows. Record both ends at the same times.")
    return record


def lacks_heights(found: Measurements) -> bool:
    """Say whether a gauge gives pressure, and nothing says how high it stands."""
    pressures = (column.kind == "pressure" and column.end is not None for column in found.find(flow=False))
    return not found.pipe.has_elevations and any(pressures)


def without_spikes(record: Record) -> Record:
    # A head loss that jumps together with the flow is another operating point, not a spike.
    wild_heads = _spikes(record.head_loss, record.head_loss) & ~_spikes(record.flow_in, record.flow_in)
    return record.take(~(wild_heads | _spikes(record.imbalance, record.flow)))


def _spikes(values: Floats, scale: Floats) -> Flags:
    """Flag rows far from their neighbours in time. A lasting change, as a new leak makes, is kept."""
    if len(values) < 30:
        return np.zeros(len(values), dtype=bool)
    # A meter's own filter draws one bad pulse out over many rows of a fast record.
    window = int(np.clip(len(values) // 40, 7, 100)) * 2 + 1
    off = np.abs(values - median_filter(values, window, mode="mirror"))
    return off > max(8 * np.quantile(off, 0.75), 0.01 * abs(np.median(scale)))


def leak_onset(record: Record, meter_error: float) -> int | None:
    """Return the row at which a balanced record turns unbalanced and stays so, if there is one."""
    count, imbalance = len(record), record.imbalance
    if count < 4 * FEW_ROWS:
        return None
    rows = np.arange(FEW_ROWS, count - FEW_ROWS + 1)
    before = np.cumsum(imbalance)[rows - 1] / rows
    after = (imbalance.sum() - before * rows) / (count - rows)
    row = int(rows[np.argmax((after - before) * np.sqrt(rows * (count - rows)))])
    early, late = imbalance[:row], imbalance[row:]
    early_flow, late_flow = np.abs(record.flow[:row]).mean(), np.abs(record.flow[row:]).mean()
    # A meter that reads high does so in proportion to the flow, which may have changed too.
    step = np.median(late) - max(np.median(early), np.median(early) * late_flow / max(early_flow, 1e-12))
    balanced = abs(np.median(early)) < 3 * meter_error * early_flow
    return row if balanced and step > max(0.01 * late_flow, 4 * early.std(), 4 * late.std()) else None


def operating_points(record: Record) -> OperatingPoints:
    """Group rows by flow. Noise must not pass for a range of flows, so a group is far wider than the noise."""
    flow, usual_flow = _shared_flow(record), float(np.abs(record.flow).mean())
    imbalance_scatter, imbalance_memory = _scatter(record.imbalance, flow, usual_flow)
    loss_scatter, loss_memory = _scatter(record.head_loss, flow, float(np.abs(record.head_in).mean()))
    width = max(0.03 * usual_flow, 5 * imbalance_scatter, np.ptp(flow) / 40)
    order, edges = np.argsort(flow), [0]
    while edges[-1] < len(flow):
        edges.append(int(np.searchsorted(flow[order], flow[order[edges[-1]]] + width, side="right")))
    groups = [order[start:end] for start, end in pairwise(edges)]
    means = (np.array([values[rows].mean() for rows in groups]) for values in vars(record).values())
    counts = np.diff(edges)
    points = OperatingPoints(*means, *np.zeros((2, len(groups))))
    # A flow meter's noise grows with the flow.
    relative = np.maximum(np.abs(points.flow) / usual_flow, 0.5)
    imbalance_error = relative * imbalance_scatter / np.sqrt(np.maximum(counts / imbalance_memory, 1))
    return replace(
        points,
        imbalance_error=np.hypot(imbalance_error, _NONLINEARITY * points.flow),
        loss_error=loss_scatter / np.sqrt(np.maximum(counts / loss_memory, 1)),
    )


def _shared_flow(record: Record) -> Floats:
    """Return the flow of each row. A change that only one meter sees is its own wander, and no change of flow."""
    if len(record) < FEW_ROWS:
        return record.flow
    (inlet, shared), (_, outlet) = np.cov(record.flow_in, record.flow_out)
    together = abs(shared) > _MOVING_TOGETHER * np.sqrt(inlet * outlet)
    return record.flow if together else np.full(len(record), record.flow.mean())


def _scatter(values: Floats, flow: Floats, reading: float) -> tuple[float, float]:
    """Return the deviation of single rows about their trend with flow, and how many rows are worth one."""
    if len(values) < FEW_ROWS:
        return max(_USUAL_SCATTER * reading, 1e-9), 1.0
    flow = flow - flow.mean()
    trend = np.vander(flow / np.ptp(flow) if np.ptp(flow) > 0 else 0 * flow, 3)
    rest = values - trend @ np.linalg.lstsq(trend, values, rcond=1e-8)[0]
    variance = max(float(rest @ rest) / (len(rest) - 3), (1e-4 * reading) ** 2, 1e-18)
    block = len(rest) // 10
    memory = block * rest[: 10 * block].reshape(10, block).mean(axis=1).var() / variance if block > 1 else 1.0
    return float(np.sqrt(variance)), max(float(memory), 1.0)
