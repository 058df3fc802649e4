"""A dynamic Bayesian network for each class."""

from dataclasses import dataclass

from chronobold.decoders.network import NetworkDecoder
from chronobold.networks.observed import ObservedNetwork, fit_observed
from chronobold.networks.sequences import Sequences


@dataclass(kw_only=True, eq=False)
class DBN(NetworkDecoder):
    """The fully observed two-slice network of Chang, section IV."""

    description = (
        "fitted a two-slice dynamic Bayesian network to each class's quantised region means, and "
        "gave a trial the class under which its scans were most likely"
    )
    references = ("chang",)

    def _fit_network(self, sequences: Sequences) -> ObservedNetwork:
        return fit_observed(
            sequences, self.n_levels, self.max_parents, self.criterion, self.pseudo_count
        )
