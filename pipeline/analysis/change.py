"""Why risk moved between two days."""

from itertools import permutations, product

import numpy as np

from hkc_core.arrays import Array
from pipeline.risk.simulator import Simulator

CAUSES = ("positions", "volatility", "dependence")


def split_change(
    simulators: tuple[Simulator, Simulator], exposures: tuple[Array, Array], tails: list[float]
) -> Array:
    """The change in (VaR, ES) at each tail that each of `CAUSES` explains, from old to new.

    The causes interact, so each gets its mean effect over the six orders in which they could have
    been changed (its Shapley value). The parts sum to the whole change.
    """
    risk = {}
    for margins, dependence in product((0, 1), repeat=2):
        mixed = Simulator(
            simulators[dependence].dependence,
            simulators[margins].margins,
            simulators[margins].sampling,
        )
        for positions in (0, 1):
            outcomes = mixed.outcomes(exposures[positions])
            risk[positions, margins, dependence] = np.array([outcomes.risk(t)[:2] for t in tails])
    orders = list(permutations(range(len(CAUSES))))
    effects = np.zeros((len(CAUSES), len(tails), 2))
    for order in orders:
        state = [0, 0, 0]
        for cause in order:
            effects[cause] -= risk[state[0], state[1], state[2]]
            state[cause] = 1
            effects[cause] += risk[state[0], state[1], state[2]]
    return effects / len(orders)
