"""Settings of one region of interest."""

from dataclasses import dataclass

from chronobold.options import Fraction, Positive, option

Limits = tuple[float | None, float | None]


@dataclass(frozen=True, kw_only=True)
class RoiOptions:
    """The ROI is the brain, cut down by every part that is given. Paths may hold `{subject}`."""

    mask: list[str] | None = option(None, "A mask image, or several, each of which is a region.")
    threshold: float | None = option(
        None, "Keep mask values above this. Default: non-zero, or 0.5 for a probabilistic mask."
    )
    atlas: str | None = option(
        None, "An image of whole-number labels. A `.tsv` beside it may name them."
    )
    labels: list[int] | None = option(None, "The atlas labels to keep. Default: all but 0.")
    spheres: list[tuple[float, float, float]] | None = option(
        None, "Centres in millimetres, each of which is a region."
    )
    radius_mm: Positive = option(8.0, "The spheres' radius.")
    map: str | None = option(
        None, "A statistical map. It must not come from the trials that you decode."
    )
    map_threshold: float | None = option(None, "Keep the map's values above this.")
    top_fraction: Fraction | None = option(
        None, "Keep this fraction of the brain's voxels: those where the map is highest."
    )
    x_mm: Limits | None = option(None, "[lowest, highest] coordinate; `null` for no limit.")
    y_mm: Limits | None = option(None, "As `x_mm`.")
    z_mm: Limits | None = option(None, "As `x_mm`.")

    def __post_init__(self) -> None:
        if self.labels is not None and not self.atlas:
            raise ValueError("labels needs an atlas")
        if self.threshold is not None and not self.mask:
            raise ValueError("threshold needs a mask; a map takes map_threshold")
        if bool(self.map) != (self.map_threshold is not None or self.top_fraction is not None):
            raise ValueError("a map goes together with map_threshold or top_fraction")

    @property
    def has_regions(self) -> bool:
        return bool(self.atlas or self.spheres or len(self.mask or ()) > 1)

    @property
    def paths(self) -> list[str]:
        return [path for path in (*(self.mask or ()), self.atlas, self.map) if path]
