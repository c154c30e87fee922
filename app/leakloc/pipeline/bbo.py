"""Biogeography-based optimisation (Simon 2008): migration, mutation and elitism."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from leakloc.arrays import Floats

_ELITES = 2
_MOST_MUTATION = 0.4


@dataclass(frozen=True, eq=False)
class Optimum:
    best: Floats
    history: Floats  # the lowest cost in each generation


def minimise(
    cost: Callable[[Floats], Floats], lower: Floats, upper: Floats, *, islands: int = 30, generations: int = 60
) -> Optimum:
    """Minimise a cost, which maps (islands, features) to (islands,), within bounds. The result is repeatable."""
    random = np.random.default_rng(0)
    shape, features = (islands, len(lower)), np.arange(len(lower))
    # Islands are kept best first. A good one holds many species, which it exports, and has little room for more.
    species = np.arange(islands, 0, -1)
    emigration = species / (islands + 1)
    immigration = 1 - emigration
    # With linear rates the count of species is binomial at equilibrium, and improbable islands mutate most.
    probability = binom.pmf(species, islands + 1, 0.5)
    mutation = _MOST_MUTATION * (1 - probability / probability.max())

    habitats = random.uniform(lower, upper, shape)
    costs, history = cost(habitats), []
    for _ in range(generations):
        order = np.argsort(costs)
        habitats, costs = habitats[order], costs[order]
        history.append(costs[0])
        donors = habitats[random.choice(islands, shape, p=emigration / emigration.sum()), features]
        # The features are continuous, so a migrant blends with the resident, and mutations come in all sizes.
        blended = habitats + random.uniform(0, 1.5, shape) * (donors - habitats)
        settled = np.where(random.random(shape) < immigration[:, None], blended, habitats)
        jumps = (upper - lower) * random.standard_normal(shape) * 10 ** random.uniform(-5, -0.3, shape)
        settled = np.clip(settled + jumps * (random.random(shape) < mutation[:, None]), lower, upper)
        new_costs = cost(settled)
        worst = np.argsort(new_costs)[-_ELITES:]
        settled[worst], new_costs[worst] = habitats[:_ELITES], costs[:_ELITES]
        habitats, costs = settled, new_costs
    return Optimum(habitats[np.nanargmin(costs)], np.array([*history, np.nanmin(costs)]))
