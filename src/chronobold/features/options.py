"""Settings of the feature stage."""

from dataclasses import dataclass
from typing import Literal

from chronobold.options import Count, Fraction, option


@dataclass(frozen=True, kw_only=True)
class FeatureOptions:
    """How voxels are chosen or combined, from each fold's training trials alone."""

    method: Literal["none", "anova", "forest", "pca", "supervoxel"] = option(
        "anova", "The selector. `features: pca` is short for `features: {method: pca}`."
    )
    n_voxels: Count | None = option(
        None, "`anova` and `forest`: how many voxels to keep. Default: 10,000 for `anova`."
    )
    fraction: Fraction | None = option(
        None, "`anova` and `forest`: the share of voxels to keep. Default: 0.01 for `forest`."
    )
    n_trees: Count = option(1000, "`forest`: the number of trees.")
    n_components: Count | None = option(None, "`pca`: how many components. Default: all.")
    p_threshold: Fraction = option(
        0.01, "`supervoxel`: a voxel is active if the classes differ there at this level."
    )

    def __post_init__(self) -> None:
        if self.n_voxels and self.fraction:
            raise ValueError("give n_voxels or fraction, not both")

    @property
    def learns_from_labels(self) -> bool:
        return self.method in ("anova", "forest", "supervoxel")

    @property
    def keeps_voxels(self) -> bool:
        return self.method in ("none", "anova", "forest")

    def n_kept(self, available: int) -> int:
        if self.n_voxels or (self.method == "anova" and not self.fraction):
            return min(self.n_voxels or 10_000, available)
        return max(1, round((self.fraction or 0.01) * available))
