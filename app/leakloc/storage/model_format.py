"""Formats 2 and 3 of the network model: its arrays, under names that do not follow the code's.

Format 3 may also hold old leaks and shut pipes, and its field ELMs take the inputs of `locating.features`. Its
regimes say how the tanks stand, and tanks' balances follow its sensors. An earlier sweep lacks those, so goes without.

The parameters and variances are stored by kind. What a kind's entries mean follows from `inference.model.state` and
`inference.model.parameters`, so a change to how those group demands, areas or pipes needs a new format and a migration.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet.switches import IN_USE, Operation, Regime
from leakloc.hydraulics.network import Network
from leakloc.inference.learning.baseline import Baseline, Uncertainty
from leakloc.inference.learning.noise import Disturbances
from leakloc.inference.learning.profile import Profile
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.posterior import LeakShape
from leakloc.inference.signatures.table import Signatures
from leakloc.locating.elm_bank import ELMBank
from leakloc.locating.trained import Trained
from leakloc.readings import Sensor

Arrays = dict[str, Any]

# In the order of the constructors.
_ELMS = ("hidden", "mean", "gain", "output", "intercept")
_PROFILE = ("weights", "states", "residual", "level_scatter", "mean_state", "boundary_scatter")


def pack(trained: Trained) -> Arrays:
    signatures, elms, operation = trained.signatures, trained.elms, trained.site.operation
    return {
        "regimes": operation.regimes,
        "tank_mean_m": operation.tank_mean_m,
        "balanced_tanks": trained.site.gauges.tanks,
        "held_out": trained.held_out,
        **pack_baseline(trained.baseline),
        **_pack_parameters("signatures.parameters", trained.site, signatures.hydraulics.vector),
        "signatures.leak_lps": signatures.shape.leak_lps,
        "signatures.flows_lps": signatures.shape.flows_lps,
        "signatures.bowed": signatures.shape.bowed,
        "signatures.regimes": signatures.regimes,
        "signatures.levels": signatures.levels,
        "signatures.boundaries": signatures.boundaries,
        "signatures.table": signatures.table,
        "signatures.junctions": signatures.junctions,
        "signatures.nearest": signatures.nearest,
        "signatures.unlikeness": signatures.unlikeness,
        **{f"elms.{name}": array for name, array in zip(_ELMS, vars(elms).values(), strict=True)},
    }


def unpack(network: Network, sensors: tuple[Sensor, ...], exact: bool, arrays: Arrays) -> Trained:
    site = unpack_site(network, sensors, exact, arrays)
    baseline, swept = unpack_baseline(site, arrays), _unpack_parameters("signatures.parameters", site, arrays)
    hydraulics = baseline.hydraulics
    hydraulics = hydraulics if np.array_equal(swept, hydraulics.vector) else hydraulics.with_parameters(swept)
    signatures = unpack_signatures(
        hydraulics, regimes_of(site, arrays["signatures.regimes"]), arrays["signatures.boundaries"], arrays
    )
    return Trained(baseline, signatures, unpack_elms(arrays), arrays["held_out"])


def unpack_site(network: Network, sensors: tuple[Sensor, ...], exact: bool, arrays: Arrays) -> Site:
    width = arrays["regimes"].shape[1] + len(network.tanks) * ("balanced_tanks" not in arrays)
    operation = Operation(_with_tanks(arrays["regimes"], width), arrays["tank_mean_m"])
    site = Site(network, sensors, exact, operation, balances=bool(len(arrays.get("balanced_tanks", ()))))
    if arrays["signatures.table"].shape[-1] != len(site.sensors):
        raise ValueError("its sensors are not those it was trained with")
    return site


def unpack_signatures(hydraulics: Hydraulics, regimes: list[Regime], boundaries: Floats, arrays: Arrays) -> Signatures:
    low, high = arrays["signatures.leak_lps"].tolist()
    return Signatures(
        hydraulics=hydraulics,
        shape=LeakShape((low, high), arrays["signatures.flows_lps"], bool(arrays["signatures.bowed"])),
        regimes=regimes,
        levels=arrays["signatures.levels"],
        boundaries=boundaries,
        table=arrays["signatures.table"],
        junctions=arrays["signatures.junctions"],
        nearest=arrays["signatures.nearest"],
        unlikeness=float(arrays["signatures.unlikeness"]),
    )


def unpack_elms(arrays: Arrays) -> ELMBank:
    return ELMBank(*(arrays[f"elms.{name}"] for name in _ELMS))


def pack_baseline(baseline: Baseline) -> Arrays:
    kinds, uncertainty = baseline.disturbances.kind, baseline.uncertainty
    arrays = {
        **_pack_parameters("parameters", baseline.site, baseline.hydraulics.vector),
        **{f"variances.{kind}": baseline.variances[:, kinds == kind] for kind in dict.fromkeys(kinds.tolist())},
        **{f"profile.{name}": array for name, array in zip(_PROFILE, vars(baseline.profile).values(), strict=True)},
        "reference.weekday": baseline.weekday,
        "reference.degrees": [baseline.row_degrees, baseline.window_degrees],
        "reference.rows": baseline.rows,
        "reference.middle_day": baseline.middle_day,
        "reference.misfiled": baseline.misfiled,
        "reference.missed": baseline.missed,
        "reference.regimes": baseline.usual_regimes,
        "reference.boundaries": baseline.usual_boundaries,
        "solver_noise": baseline.solver_noise,
    }
    if baseline.hydraulics.leaks_lps is not None:
        arrays["old_leaks_lps"] = baseline.hydraulics.leaks_lps
    if baseline.hydraulics.shut is not None:
        arrays["shut_pipes"] = baseline.hydraulics.shut
    if uncertainty is not None:
        arrays["uncertainty.spread"], arrays["uncertainty.shrinkage"] = uncertainty.spread, uncertainty.shrinkage
        arrays["uncertainty.directions"] = uncertainty.directions
    return arrays


def unpack_baseline(site: Site, arrays: Arrays) -> Baseline:
    uncertainty = None
    if "uncertainty.spread" in arrays:
        uncertainty = Uncertainty(*(arrays[f"uncertainty.{name}"] for name in ("spread", "directions", "shrinkage")))
    return Baseline(
        hydraulics=Hydraulics(
            site, _unpack_parameters("parameters", site, arrays), arrays.get("old_leaks_lps"), arrays.get("shut_pipes")
        ),
        uncertainty=uncertainty,
        variances=np.hstack([arrays[f"variances.{kind}"] for kind in dict.fromkeys(Disturbances(site).kind.tolist())]),
        profile=Profile(*(arrays[f"profile.{name}"] for name in _PROFILE)),
        weekday=int(arrays["reference.weekday"]),
        row_degrees=float(arrays["reference.degrees"][0]),
        window_degrees=float(arrays["reference.degrees"][1]),
        rows=int(arrays["reference.rows"]),
        middle_day=float(arrays["reference.middle_day"]),
        misfiled=arrays["reference.misfiled"],
        missed=arrays.get("reference.missed", np.full(len(site.sensors), np.nan)),
        usual_regimes=regimes_of(site, arrays["reference.regimes"]),
        usual_boundaries=arrays["reference.boundaries"],
        solver_noise=arrays["solver_noise"],
    )


def regimes_of(site: Site, array: Floats) -> list[Regime]:
    return _with_tanks(array, len(site.regimes[0]))


def _with_tanks(regimes: Floats, width: int) -> list[Regime]:
    """Before format 3 every tank was in use."""
    return [(*regime, *[IN_USE] * (width - len(regime))) for regime in regimes.tolist()]


def _pack_parameters(prefix: str, site: Site, vector: Floats) -> Arrays:
    return {f"{prefix}.{name}": vector[block] for name, block in site.parameters.blocks.items()}


def _unpack_parameters(prefix: str, site: Site, arrays: Arrays) -> Floats:
    vector = np.zeros(site.parameters.size)
    for name, block in site.parameters.blocks.items():
        vector[block] = arrays[f"{prefix}.{name}"]
    return vector
