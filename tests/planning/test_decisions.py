"""The search, on another kind of decision and a simulation without a gradient."""

import itertools

import numpy as np

from raysched.planning.options import OptimizerOptions
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search.sample_average import search
from raysched.scenarios.futures import Futures
from raysched.scenarios.shard import SerialPool
from tests.support import CONTEXT, layout_of

DISTRICTS, TEAMS = 10, 3


class Campaigns:
    """Each district is vaccinated whole or not at all, so a blend of two decisions is none."""

    convex = None
    gene_bounds = np.zeros(DISTRICTS), np.ones(DISTRICTS)

    def genes(self, decisions):
        return decisions

    from_genes = genes

    def repair(self, decisions):
        return 1.0 * (np.argsort(np.argsort(-decisions)) < TEAMS)

    def rounded(self, scorer, decision, literal):
        return decision


class WorstDistrict:
    """A scenario has each district's cases, and the outcome is the most in one that is not vaccinated."""

    key, strata, has_gradient = b"worst", DISTRICTS, False

    def load(self):
        return self

    def controls(self, decisions):
        return 1 - decisions

    def outcomes(self, controls, scenarios):
        return (controls[:, None] * scenarios).max(axis=2)


def test_whole_campaigns_are_found_as_brute_force_finds_them():
    cases = np.random.default_rng(0).lognormal(0, 1, (150, DISTRICTS))
    futures = Futures(layout_of(*"abcdefghij"), cases, np.ones(len(cases)))
    scorer = Scorer(SerialPool(), WorstDistrict(), futures, Risk())
    start = Campaigns().repair(np.zeros((1, DISTRICTS)))
    options = OptimizerOptions(population=40, generations=30, gene_mutation=0.5)
    found = search(scorer, Campaigns(), start, options, "", CONTEXT).plan
    best = min(
        itertools.combinations(range(DISTRICTS), TEAMS),
        key=lambda chosen: np.delete(cases, chosen, axis=1).max(axis=1).mean(),
    )
    assert tuple(np.flatnonzero(found)) == best != tuple(np.flatnonzero(start))
    assert set(found) == {0, 1}
