"""What training learned."""

from __future__ import annotations

from dataclasses import dataclass, replace

from leakloc.arrays import Floats
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.model.site import Site
from leakloc.inference.signatures.table import Signatures
from leakloc.locating.elm_bank import ELMBank


@dataclass(frozen=True)
class Trained:
    baseline: Baseline
    signatures: Signatures
    elms: ELMBank
    held_out: Floats  # (pipes, 2): each ELM's RMSE on leaks that it has not seen, in m and L/s

    @property
    def site(self) -> Site:
        return self.baseline.site

    def copy(self) -> Trained:
        """The same with EPANET projects and caches of its own, for another thread."""
        site = self.site.copy()
        baseline = replace(self.baseline, hydraulics=self.baseline.hydraulics.on(site))
        signatures = replace(self.signatures, hydraulics=self.signatures.hydraulics.on(site))
        return replace(self, baseline=baseline, signatures=signatures)
