"""The settings of a region of interest, and whether its images are in the runs' space."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Gt, Le, MaxLen

from chronobold.core.options import Fraction, option
from chronobold.datasets.bids.header import Header
from chronobold.io.formats import hemisphere_files, stem_of
from chronobold.io.limits import MAX_REGIONS

Limits = tuple[float | None, float | None]
Point = tuple[float, float, float]

# Each mask or sphere costs a pass over the whole grid.
_MAX_SHAPES = 2_000


@dataclass(frozen=True, kw_only=True)
class RoiOptions:
    """The ROI is the brain, cut down by every part that is given. Paths may hold `{subject}`,
    and those of surface files `{hemi}`.
    """

    mask: Annotated[list[str], MaxLen(_MAX_SHAPES)] | None = option(
        None, "A mask image, or several, each of which is a region."
    )
    threshold: float | None = option(
        None, "Keep mask values above this. Default: non-zero, or 0.5 for a probabilistic mask."
    )
    atlas: str | None = option(
        None, "An image of whole-number labels. A table beside it may name them."
    )
    labels: Annotated[list[int], MaxLen(MAX_REGIONS)] | None = option(
        None, "The atlas labels to keep. Default: all but the background."
    )
    regions: Annotated[list[str], MaxLen(MAX_REGIONS)] | None = option(
        None, "The regions to keep, by name: of the atlas, or of a table of region series."
    )
    structures: Annotated[list[str], MaxLen(100)] | None = option(
        None, "CIFTI structures, such as `cortex_left` or `thalamus`, each of which is a region."
    )
    spheres: Annotated[list[Point], MaxLen(_MAX_SHAPES)] | None = option(
        None, "Centres in millimetres, each of which is a region."
    )
    radius_mm: Annotated[float, Gt(0), Le(200)] = option(
        8.0, "The spheres' radius.", needs={"spheres": []}
    )
    map: str | None = option(
        None, "A statistical map. It must not come from the trials that you decode."
    )
    map_threshold: float | None = option(None, "Keep the map's values above this.")
    top_fraction: Fraction | None = option(
        None, "Keep this fraction of the brain's voxels: those where the map is highest."
    )
    n_voxels: Annotated[int, Ge(1), Le(10_000_000)] | None = option(
        None, "Keep so many voxels, where the map is highest; with `each`, in every region."
    )
    localiser: str | None = option(None, "Another task, whose `contrast` gives the map as t.")
    contrast: Annotated[dict[str, float], MaxLen(1_000)] | None = option(
        None, "The weights of the localiser's labels, such as `{face: 1, house: -1}`."
    )
    label_column: str = option(
        "trial_type", "The column that holds the localiser's labels.", needs={"localiser": []}
    )
    each: bool = option(False, "Score every region on its own, in place of the whole ROI.")
    x_mm: Limits | None = option(None, "[lowest, highest] coordinate; `null` for no limit.")
    y_mm: Limits | None = option(None, "As `x_mm`.")
    z_mm: Limits | None = option(None, "As `x_mm`.")

    def __post_init__(self) -> None:
        if self.labels is not None and not self.atlas:
            raise ValueError("labels needs an atlas")
        if self.labels is not None and self.regions is not None:
            raise ValueError("labels and regions both choose from the atlas: give one")
        if self.threshold is not None and not self.mask:
            raise ValueError("threshold needs a mask; a map takes map_threshold")
        if self.map and self.localiser:
            raise ValueError("map and localiser both give the map: give one")
        if bool(self.localiser) != any((self.contrast or {}).values()):
            raise ValueError(
                "a localiser goes together with a contrast that has a weight; for a contrast "
                "inside each fold, use `features: {method: contrast}`"
            )
        limits = (self.map_threshold, self.top_fraction, self.n_voxels)
        if bool(self.map or self.localiser) != any(each is not None for each in limits):
            raise ValueError(
                "a map goes together with map_threshold or top_fraction or n_voxels, and so does a "
                "localiser"
            )

    @property
    def has_regions(self) -> bool:
        return bool(
            self.atlas
            or self.spheres
            or self.regions
            or self.structures
            or len(self.mask or ()) > 1
        )

    @property
    def paths(self) -> list[str]:
        return [path for path in (*(self.mask or ()), self.atlas, self.map) if path]

    @property
    def files(self) -> list[str]:
        """The `paths`, with both hemispheres' files for each that holds `{hemi}`."""
        return [each for path in self.paths for each in hemisphere_files(path)]


def _without_subject(text: str) -> str:
    subject = r"(?:sub(?:j|ject)?[-_]?)?\{subject\}"
    return re.sub(rf"{subject}[-_./]|[-_./]?{subject}", "", text)


def shared_mask_names(patterns: Sequence[str]) -> list[str]:
    """Names for the regions of subjects' own masks, by which subjects are pooled.

    Empty if no path holds `{subject}`, as the files then name their regions.
    """
    if not any("{subject}" in pattern for pattern in patterns):
        return []
    stems, labels = [], []
    for pattern in patterns:
        stem = stem_of(pattern)
        entity = re.search(r"(?:^|_)label-([^_]+)", stem) if "{subject}" in stem else None
        stems.append(_without_subject(stem))
        labels.append(entity[1] if entity else stems[-1])
    for names in (labels, stems, list(map(_without_subject, patterns))):
        if all(names) and len(set(names)) == len(names):
            return names
    return list(patterns)


#: Spaces in which coordinates mean something for one participant only. '' is no `space` at all.
NATIVE_SPACES = {
    "", "T1w", "T2w", "anat", "fsnative", "func", "orig", "individual", "scanner", "boldref", "run",
    "session",
}  # fmt: skip
_ANATOMICAL, _FUNCTIONAL = {"T1w", "T2w", "anat", "fsnative"}, {"func", "boldref", "run"}
_OWN = re.compile(r"(?<![a-z])(native|t1w?|anat|func|epi|bold|subj(ect)?)(?![a-z])", re.I)
_TEMPLATE = re.compile(r"(?<![a-z])(mni|icbm|tlrc|talairach)", re.I)


def stated_space(path: str, header: Header) -> tuple[str, str]:
    """The space that an image claims, or '', and what claims it. A name outweighs a header."""
    name = os.path.basename(path)
    if entity := re.search(r"(?:^|_)space-([A-Za-z0-9+]+)", name) or re.match(
        r"tpl-([^_.]+)", name
    ):
        return entity[1], "name"
    if _OWN.search(name):
        return "", ""
    if word := _TEMPLATE.search(name):
        return ("Talairach" if word[1].lower()[0] == "t" else "MNI"), "name"
    return header.template, "header"


def _differ(one: str, other: str) -> bool:
    if one in NATIVE_SPACES and other in NATIVE_SPACES:
        return bool({one, other} & _ANATOMICAL and {one, other} & _FUNCTIONAL)
    if (one in NATIVE_SPACES) != (other in NATIVE_SPACES):
        return True
    # `MNI` and `MNI152` stand for any of that family, and the two 2009 grids for each other.
    one, other = (re.sub(r"2009[abc]", "2009", each).casefold() for each in (one, other))
    return "a template" not in (one, other) and not (one.startswith(other) or other.startswith(one))


def space_problem(path: str, header: Header, space: str, runs: Header, subject: str) -> str:
    """Why the image may not fit a participant's runs, which are in `space`; '' if it seems to."""
    claimed, by = stated_space(path, header)
    same_grid = header.shape[:3] == runs.shape[:3] and all(
        abs(a - b) <= 1e-3
        for pair in zip(header.affine, runs.affine, strict=True)
        for a, b in zip(*pair, strict=True)
    )
    actual = space or runs.template
    # Programs copy a header's code along with the grid, or stamp it on whatever they save.
    unreliable = by == "header" and (claimed == runs.template or (same_grid and not space))
    fits_raw = not space and same_grid and claimed in NATIVE_SPACES
    if claimed and not unreliable and not fits_raw and _differ(claimed, actual):
        theirs = f"are in {actual}" if actual else "name no space, as raw runs do"
        return (
            f"Its {by} says that it is in {claimed} space, and the runs {theirs}. It is laid on "
            "them by its header alone. Transform it to their space, or choose another `space`."
        )
    owner = re.search(r"(?:^|_)sub-([A-Za-z0-9+]+)", os.path.basename(path))
    if owner and owner[1].lstrip("0") != subject.lstrip("0") and actual in NATIVE_SPACES:
        return (
            f"It is named after sub-{owner[1]}, and is laid on other participants' runs in their "
            "own space. Write {subject} in its path."
        )
    if not header.is_oriented and not same_grid:
        return "Its header has no orientation, so its place in the runs' space is a guess."
    return ""
