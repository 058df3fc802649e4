"""Learning a hidden network's links and parameters together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.networks.emissions import Emissions, GaussianEmissions, LevelEmissions
from chronobold.networks.hidden import HiddenNetwork
from chronobold.networks.sequences import Sequences
from chronobold.networks.structure import (
    Criterion,
    Graph,
    Transitions,
    choose_parents,
    parameter_cost,
    smoothed,
)

_TOLERANCE = 1e-4  # nats for each scan of each region
_START_DOUBT = 0.1  # EM can hardly move an emission that starts out certain


@dataclass(frozen=True, eq=False)
class Climb:
    """Where one start led. `objectives` holds the start's value and one for each iteration."""

    network: HiddenNetwork
    objectives: list[float]
    converged: bool


@dataclass(frozen=True, kw_only=True)
class StructuralEM:
    """Maximises log-likelihood + log-prior - the criterion's cost of the transition tables.

    Each M-step finds the best graph and parameters for the expected counts, so no iteration can
    lower that objective. `n_levels` is None for Gaussian observations.
    """

    n_levels: int | None
    max_parents: int
    criterion: Criterion
    pseudo_count: float
    max_iterations: int

    def restarts(self, sequences: Sequences, n_starts: int, seed: int) -> Iterator[Climb]:
        """The first start is the same for every seed. More starts leave the earlier ones alone."""
        rng = np.random.default_rng(seed)
        for index in range(n_starts):
            yield self.climb(self._start(sequences, rng if index else None), sequences)

    def climb(self, network: HiddenNetwork, sequences: Sequences) -> Climb:
        cost = parameter_cost(self.criterion, sequences.n_transitions)
        tolerance = _TOLERANCE * sequences.valid.sum() * sequences.n_regions
        objectives: list[float] = []
        while True:
            expected = network.expectations(sequences)
            penalty = cost * network.graph.n_parameters
            objectives.append(expected.log_likelihood + network.log_prior() - penalty)
            converged = len(objectives) > 1 and objectives[-1] - objectives[-2] < tolerance
            if converged or len(objectives) > self.max_iterations:
                return Climb(network, objectives, bool(converged))
            network = self._maximise(sequences, expected.shares, expected.transitions, cost)

    def _maximise(
        self, sequences: Sequences, shares: Array, transitions: Transitions, cost: float
    ) -> HiddenNetwork:
        count = self.pseudo_count
        parents = choose_parents(transitions, self.max_parents, cost, count)
        observed = sequences.values[sequences.valid], shares[sequences.valid], count
        emissions: Emissions = (
            GaussianEmissions.fit(*observed)
            if self.n_levels is None
            else LevelEmissions.fit(*observed, self.n_levels)
        )
        initial = smoothed(shares[:, 0].sum(axis=0), count)
        return HiddenNetwork(initial, Graph.fit(transitions, parents, count), emissions)

    def _start(self, sequences: Sequences, rng: np.random.Generator | None) -> HiddenNetwork:
        """Guess the hidden values by cutting each region's values in two, and fit to the guess.

        Links cost nothing here: expected counts understate a link that the model lacks, so it is
        easier for EM to drop one than to find one.
        """
        values = sequences.values.astype(float)
        scans = values[sequences.valid]
        cuts = scans.mean(axis=0)
        if rng is not None:
            cuts = cuts + scans.std(axis=0) * rng.uniform(-0.75, 0.75, len(cuts))
            values += scans.std(axis=0) * rng.normal(0, 0.3, values.shape)
        guess = Sequences((values > cuts).astype(int), sequences.valid)
        shares = np.abs(np.eye(2)[guess.values] - _START_DOUBT)
        return self._maximise(sequences, shares, Transitions(*guess.transitions(), 2), cost=0.0)
