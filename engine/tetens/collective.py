"""The collective risk model: Poisson numbers of claims, and the distribution of their total."""

from tetens.analysis.collective.compound import Compound
from tetens.analysis.collective.counts import claim_count
from tetens.runs.deaths import death_claims

__all__ = ["Compound", "claim_count", "death_claims"]
