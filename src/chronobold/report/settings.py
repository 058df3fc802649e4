"""What the report's jobs are told. The plan imports this, so it needs no plotting library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from chronobold.core.space import Grid


@dataclass(frozen=True, kw_only=True)
class ReportSettings:
    """ROIs and methods go by the user's names, and `config` has every default written out."""

    config: dict[str, Any]
    simulated: bool
    units: Sequence[str] = ()
    rois: Sequence[str] = ()
    #: The ROIs that are scored region by region.
    atlases: Sequence[str] = ()
    methods: Sequence[str] = ()
    #: The names of several analyses, for the page that joins their reports.
    analyses: Sequence[str] = ()
    #: The dataset's name.
    title: str = ""
    #: As in `OutputLayout`.
    common: str = ""
    shares_rois: bool = False
    cleaning: str = ""
    map_extension: str = Grid.extension
    #: Of the units whose maps are drawn.
    meshes: Mapping[str, str | None] = field(default_factory=dict)
    #: Each as "module:function", in the page's order.
    sections: Sequence[str] = ()
    #: The warnings of the dataset's survey.
    surveyed: Sequence[str] = ()
