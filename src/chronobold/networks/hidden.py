"""The dynamically multi-linked hidden Markov model, with exact inference (Chang, section IV).

Each region has a hidden binary chain. Together they are one chain with 2**regions states, in which
region j is bit j of a state's number.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from chronobold.arrays import Array
from chronobold.networks.emissions import Emissions
from chronobold.networks.sequences import Sequences
from chronobold.networks.structure import Graph, Transitions, log_prior, parent_states

#: Each further region makes inference four times as costly; ten give 1,024 joint states.
MAX_REGIONS = 10
_BATCH_VALUES = 2**21


@cache
def _bits(n_regions: int) -> Array:
    """Each region's hidden value in each joint state, shape (states, regions)."""
    return (np.arange(2**n_regions)[:, None] >> np.arange(n_regions)) & 1


@cache
def _indicators(n_regions: int) -> Array:
    """The same, one-hot, shape (states, regions * 2)."""
    return np.eye(2)[_bits(n_regions)].reshape(2**n_regions, -1)


def _joint(logs: Array) -> Array:
    """Probabilities (..., states) of independent regions, from their logs (..., regions, 2)."""
    n_regions = logs.shape[-2]
    flat = np.exp(logs.reshape(-1, 2 * n_regions) @ _indicators(n_regions).T)
    return flat.reshape(*logs.shape[:-2], -1)


@dataclass(frozen=True, eq=False)
class Expectations:
    """What the data say of the hidden chains.

    `shares` (sequences, steps, regions, 2) is each hidden value's probability. `transitions` holds
    the expected number of times that each joint state was followed by each value of each region.
    """

    log_likelihood: float
    shares: Array
    transitions: Transitions


@dataclass(frozen=True, eq=False)
class HiddenNetwork:
    """The chains start independently, with probabilities `initial` (regions, 2), and then follow
    `graph`."""

    initial: Array
    graph: Graph
    emissions: Emissions

    @cached_property
    def _matrix(self) -> Array:
        """From each joint state to each, shape (states, states)."""
        bits = _bits(len(self.initial))
        families = zip(self.graph.parents, self.graph.tables, strict=True)
        logs = [np.log(table)[parent_states(bits, parents, 2)] for parents, table in families]
        return _joint(np.stack(logs, axis=1))

    def _batches(self, sequences: Sequences) -> Iterator[Sequences]:
        size = max(1, _BATCH_VALUES // (sequences.valid.shape[1] * len(self._matrix)))
        return (sequences[start : start + size] for start in range(0, len(sequences), size))

    def _forward(self, batch: Sequences) -> tuple[Array, Array, Array]:
        """Filtered state probabilities and scaled evidence, both (steps, sequences, states), and
        the log-likelihoods (sequences,)."""
        # Padding is evidence for nothing. Taking out the peak keeps outliers from underflowing.
        logs = self.emissions.log_densities(batch.values) * batch.valid[..., None, None]
        peaks = np.maximum(logs[..., :1], logs[..., 1:])
        evidence = _joint((logs - peaks).swapaxes(0, 1))
        filtered, scales = np.empty_like(evidence), np.empty((*evidence.shape[:2], 1))
        for step in range(len(evidence)):
            prior = filtered[step - 1] @ self._matrix if step else _joint(np.log(self.initial))
            joint = prior * evidence[step]
            scales[step] = joint.sum(axis=1, keepdims=True)
            filtered[step] = joint / scales[step]
        totals = np.log(scales).sum(axis=(0, 2)) + peaks.sum(axis=(1, 2, 3))
        return filtered, evidence / scales, totals

    def log_likelihoods(self, sequences: Sequences) -> Array:
        """In nats, summed over all hidden paths, shape (sequences,)."""
        return np.concatenate([self._forward(batch)[2] for batch in self._batches(sequences)])

    def expectations(self, sequences: Sequences) -> Expectations:
        """The E-step, by the forward-backward algorithm."""
        n_states, n_regions = _bits(len(self.initial)).shape
        total, shares, pairs = 0.0, [], np.zeros((n_states, n_states))
        for batch in self._batches(sequences):
            filtered, ahead, totals = self._forward(batch)
            backward = np.ones_like(filtered)
            for step in range(len(filtered) - 1, 0, -1):
                ahead[step] *= backward[step]
                backward[step - 1] = ahead[step] @ self._matrix.T
            real = batch.valid.T[1:]
            pairs += filtered[:-1][real].T @ ahead[1:][real]
            shares.append(((filtered * backward) @ _indicators(n_regions)).swapaxes(0, 1))
            total += float(totals.sum())
        followed = ((pairs * self._matrix) @ _indicators(n_regions)).reshape(n_states, n_regions, 2)
        before = np.tile(_bits(n_regions), (2, 1))
        after = np.broadcast_to(np.repeat([[0], [1]], n_states, axis=0), before.shape)
        return Expectations(
            total,
            np.concatenate(shares).reshape(*sequences.values.shape, 2),
            Transitions(before, after, 2, np.vstack([followed[..., 0], followed[..., 1]])),
        )

    def log_prior(self) -> float:
        """Of all its parameters, up to a constant that does not depend on the graph."""
        count = self.graph.pseudo_count
        tables = sum(log_prior(table, count) for table in (self.initial, *self.graph.tables))
        return tables + self.emissions.log_prior(count)
