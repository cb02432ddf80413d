"""How much decides each row's loss, and so what can be said of its distribution."""

import numpy as np

from tetens.kernels.runtime.records import Codes, Integers
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.policy_columns import PolicyColumns

# One life with lapses on anniversaries that pay nothing; one life with any lapses at set times; any
# other policy that ends with its first move; and a policy that can be in force in several states.
PLAIN, ONE_LIFE, ONE_EXIT, SEVERAL_STATES = range(4)


def lapse_choices(cells: PolicyColumns) -> Integers:
    lapse = cells.reading.basis.valuation.lapse
    if not lapse[0].when:
        return np.zeros(cells.rows, int)
    codes, chosen = cells.choose([rate.when for rate in lapse])
    return np.maximum(chosen, 0).astype(int)[codes]


def kinds_of(cells: PolicyColumns) -> Codes:
    """For rows that have been valued."""
    basis = cells.reading.basis
    product, joint = (cells.coded(name).astype(int) for name in ("product", "joint_type"))
    of_products = [
        ONE_EXIT if p.model or p.decrements else ONE_LIFE if p.has_states else PLAIN
        for p in basis.products
    ]
    of_lapses = [
        PLAIN
        if rate.is_on_anniversaries or not any(rate.yearly)
        else ONE_LIFE
        if rate.at
        else ONE_EXIT
        for rate in basis.valuation.lapse
    ]
    kinds = np.maximum(np.array(of_products)[product], np.array(of_lapses)[lapse_choices(cells)])
    states = engine_for(basis).workspaces.chains.chains["in_force"][0, product, joint]
    return np.where(states > 1, SEVERAL_STATES, np.where(joint > 0, ONE_EXIT, kinds)).astype(
        np.uint8
    )
