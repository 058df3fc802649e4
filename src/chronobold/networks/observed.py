"""A two-slice dynamic Bayesian network over observed levels (Chang, section IV)."""

from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.networks.sequences import Sequences
from chronobold.networks.structure import (
    Criterion,
    Graph,
    Transitions,
    choose_parents,
    parameter_cost,
    parent_states,
    smoothed,
)


@dataclass(frozen=True, eq=False)
class ObservedNetwork:
    """In a sequence's first scan the regions are independent, with probabilities `initial`
    (regions, levels). From then on they follow `graph`."""

    initial: Array
    graph: Graph

    def log_likelihoods(self, sequences: Sequences) -> Array:
        """In nats, shape (sequences,)."""
        levels, n_levels = sequences.values, self.initial.shape[1]
        steps = np.zeros(sequences.valid.shape)
        families = zip(self.graph.parents, self.graph.tables, strict=True)
        for target, (parents, table) in enumerate(families):
            states = parent_states(levels[:, :-1], parents, n_levels)
            steps[:, 0] += np.log(self.initial[target, levels[:, 0, target]])
            steps[:, 1:] += np.log(table)[states, levels[:, 1:, target]]
        return (steps * sequences.valid).sum(axis=1)


def fit_observed(
    sequences: Sequences, n_levels: int, max_parents: int, criterion: Criterion, pseudo_count: float
) -> ObservedNetwork:
    """Parents are chosen on the raw counts, as in the paper; only the tables are smoothed."""
    transitions = Transitions(*sequences.transitions(), n_levels)
    cost = parameter_cost(criterion, sequences.n_transitions)
    graph = Graph.fit(transitions, choose_parents(transitions, max_parents, cost), pseudo_count)
    firsts = np.eye(n_levels)[sequences.values[:, 0]].sum(axis=0)
    return ObservedNetwork(smoothed(firsts, pseudo_count), graph)
