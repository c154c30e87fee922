"""A record of head and flow at both ends of a pipe, reduced to a few steady operating points."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from leakloc.arrays import Flags, Floats
from leakloc.pipeline.columns import Measurements

HEADER = "head_in_m,head_out_m,flow_in_lps,flow_out_lps"
_FEW_ROWS = 8  # too few to show their own scatter
_USUAL_SCATTER = 0.005  # of a reading, assumed for so few rows
_NONLINEARITY = 0.0005  # of a flow meter; no number of rows averages it out
_FASTEST_M_S = 15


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


@dataclass(frozen=True, eq=False)
class OperatingPoints(Record):
    """Means over rows of like flow, with the standard errors of their imbalance and head loss."""

    imbalance_error: Floats
    loss_error: Floats


def read_record(found: Measurements) -> Record:
    pipe, series = found.pipe, []
    for flow in (False, True):
        for end, elevation in (("in", pipe.upstream_elevation_m), ("out", pipe.downstream_elevation_m)):
            wanted = f"the {'flow' if flow else 'head'} at the {end}let"
            column = found.only(found.find(flow=flow, end=end), wanted, HEADER)
            series.append(found.values(column) + (elevation if column.kind == "pressure" else 0))
    values = np.array(series)
    if found.table.seconds is not None:
        values = values[:, np.argsort(found.table.seconds, kind="stable")]
    record = Record(*values[:, np.isfinite(values).all(axis=0)])
    if not len(record):
        raise found.error("no row has all four of the heads and flows. Record both ends at the same times.")
    if not 1e-4 < (speed := np.median(record.flow_in) / 1000 / pipe.area_m2) < _FASTEST_M_S:
        raise found.error(
            f"the inflow means a speed of {speed:.3g} m/s in a {pipe.diameter_mm:g} mm bore. Check the flow's unit, "
            "and that water runs from the inlet to the outlet."
        )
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
    if count < 4 * _FEW_ROWS:
        return None
    rows = np.arange(_FEW_ROWS, count - _FEW_ROWS + 1)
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
    flow, usual_flow = record.flow, float(np.abs(record.flow).mean())
    imbalance_scatter, imbalance_memory = _scatter(record.imbalance, record, usual_flow)
    loss_scatter, loss_memory = _scatter(record.head_loss, record, float(np.abs(record.head_in).mean()))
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


def _scatter(values: Floats, record: Record, reading: float) -> tuple[float, float]:
    """Return the deviation of single rows about their trend with flow, and how many rows are worth one."""
    if len(values) < _FEW_ROWS:
        return max(_USUAL_SCATTER * reading, 1e-9), 1.0
    flow = record.flow - record.flow.mean()
    trend = np.vander(flow / max(np.ptp(flow), 1e-12), 3)
    rest = values - trend @ np.linalg.lstsq(trend, values, rcond=1e-8)[0]
    variance = max(float(rest @ rest) / (len(rest) - 3), (1e-4 * reading) ** 2, 1e-18)
    block = len(rest) // 10
    memory = block * rest[: 10 * block].reshape(10, block).mean(axis=1).var() / variance if block > 1 else 1.0
    return float(np.sqrt(variance)), max(float(memory), 1.0)
