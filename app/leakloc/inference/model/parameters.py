"""What may be wrong with the model and stay wrong: one vector, in blocks named as in `settings.ERRORS`."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference import settings
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.state import StateSpace

ROUGHNESS_CLASSES = 5  # the commonest values; a model has about one for each material


class Parameters:
    """The layout of the vector. Each entry is a correction, so that all zeros is the model as the file has it."""

    def __init__(self, space: StateSpace, gauges: Gauges, sensor_noise: Floats) -> None:
        network = space.network
        self._space, self._gauges = space, gauges
        self.areas, self._classes = _areas(space, gauges), _pipe_classes(space)
        self._regions = np.vstack([self.areas, space.shares[space.is_consumer[space.groups]] > 0])
        ends, half_lengths = network.link_nodes[network.pipes].ravel(), network.length_m[network.pipes].repeat(2)
        mains = np.bincount(ends, half_lengths, len(network.node_ids))[network.junctions]
        self.mains_share = mains / max(mains.sum(), 1e-9)  # of the length of pipe, at each junction
        units = {
            "pipe_resistance": np.ones(len(network.pipes)),
            "class_resistance": np.ones(len(self._classes)),
            "junction_demand": np.ones(len(network.junctions)),
            "area_demand": np.ones(len(self._regions)),
            "outflow": space.mean_demand_lps * np.sqrt(self.mains_share),
            "boundary": space.units * (space.is_supply | space.is_transfer),
            "sensor_offset": np.where(gauges.is_flow, sensor_noise / settings.ERRORS["sensor_offset"].spread, 1.0),
            "sensor_gain": np.ones(len(gauges)),
        }
        # A tank's balance has no offset: over time it adds up to the change in level.
        units["sensor_offset"][gauges.on_tanks] = 0.0
        units["sensor_gain"][gauges.on_tanks] = settings.TANK_AREA / settings.ERRORS["sensor_gain"].spread
        edges = np.cumsum([0, *map(len, units.values())]).tolist()
        self.blocks = dict(zip(units, map(slice, edges, edges[1:]), strict=False))
        self.size = edges[-1]
        self.spread = np.concatenate([unit * settings.ERRORS[name].spread for name, unit in units.items()])
        self.heavy_tailed = np.repeat([settings.ERRORS[name].heavy_tailed for name in units], np.diff(edges))
        # Meters anchor the sizes of leaks. A wrong network explains a misfit as well as a wrong meter does.
        self.heavy_tailed[self.blocks["sensor_gain"]][gauges.on_links] = False
        self.family = np.full(self.size, -1)  # into `settings.FAMILIES`
        for family, names in enumerate(settings.FAMILIES.values()):
            for name in names:
                self.family[self.blocks[name]] = family
        self.family[self.blocks["sensor_gain"]][gauges.is_flow] = -1
        # A group's total follows the season, in any model.
        self.family[self.blocks["area_demand"]][len(self.areas) :] = -1

    def scaled_spread(self, scales: Floats) -> Floats:
        """The priors of a model whose families of errors are so many times the assumed ones."""
        return self.spread * np.append(scales, 1.0)[self.family]

    def scales_of(self, spread: Floats) -> Floats:
        """Undo `scaled_spread`. Gross errors may have widened some of a family's priors, so the least one tells."""
        ratios = np.divide(spread, self.spread, out=np.full(self.size, np.inf), where=self.spread > 0)
        least = [ratios[self.family == family].min(initial=np.inf) for family in range(len(settings.FAMILIES))]
        return np.nan_to_num(least, posinf=1.0)

    def gross(self, vector: Floats, scales: Floats | None = None) -> Floats:
        """How much of each departure is beyond the assumed spread, or a poor model's own. Ordinary ones give 0."""
        ordinary = self.spread if scales is None else self.scaled_spread(np.maximum(scales, 1.0))
        return np.sqrt(np.maximum(vector**2 - ordinary**2, 0.0))

    def log_resistance(self, vector: Floats) -> Floats:
        """Per pipe."""
        return vector[self.blocks["pipe_resistance"]] + vector[self.blocks["class_resistance"]] @ self._classes

    def log_demand(self, vector: Floats) -> Floats:
        """Per junction."""
        return vector[self.blocks["junction_demand"]] + vector[self.blocks["area_demand"]] @ self._regions

    def sensor_bias(self, vector: Floats, values: Floats, level: Floats) -> Floats:
        """(rows, sensors): what the sensors add to the true `values`, at these demand levels."""
        return vector[self.blocks["sensor_offset"]] + vector[self.blocks["sensor_gain"]] * self._gained(values, level)

    def _gained(self, values: Floats, level: Floats | float) -> Floats:
        return np.where(self._gauges.is_flow, values, np.square(level)[..., None])

    def by_resistances(self, by_pipe: Floats) -> Floats:
        """The effects of the vector's first two blocks, from those of each pipe's log resistance."""
        return np.vstack([by_pipe, self._classes @ by_pipe])

    def effects(self, point: OperatingPoint) -> Floats:
        """(parameters, sensors): the derivatives of the readings."""
        by_demand = point.to_outflow * point.consumption_lps[:, None]
        return np.vstack(
            [
                self.by_resistances(point.to_resistance),
                by_demand,
                self._regions @ by_demand,
                point.to_outflow * point.delivered[:, None],
                point.to_state[1:],
                np.eye(len(point.values)),
                np.diag(self._gained(point.values, point.level)),
            ]
        )


def _areas(space: StateSpace, gauges: Gauges) -> Floats:
    """(areas, junctions): 1 where a junction is nearest to that area's logger."""
    loggers = np.unique(gauges.nodes)
    if not len(loggers):
        return np.empty((0, len(space.network.junctions)))
    loggers = loggers[:: -(-len(loggers) // settings.MOST_AREAS)]
    return (PipeGraph(space.network).nearest(loggers)[space.network.junctions] == loggers[:, None]) * 1.0


def _pipe_classes(space: StateSpace) -> Floats:
    """(classes, pipes): all pipes, those of each common roughness, and the narrow, middling and wide ones."""
    network = space.network
    roughness, bore, length_m = (
        values[network.pipes] for values in (network.roughness, network.diameter_mm, network.length_m)
    )
    kinds, kind = np.unique(roughness, return_inverse=True)
    common = kinds[np.argsort(-np.bincount(kind, length_m), kind="stable")[:ROUGHNESS_CLASSES]]
    band = np.searchsorted(np.quantile(bore, [1 / 3, 2 / 3]), bore)
    classes = np.vstack([np.ones(len(bore), bool), roughness == common[:, None], band == np.arange(3)[:, None]])
    return np.unique(classes[classes.any(axis=1)], axis=0) * 1.0
