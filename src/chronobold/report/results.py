"""The output folder, as the report's sections read it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure

from chronobold.core.arrays import Array
from chronobold.core.space import KINDS, Space
from chronobold.core.target import Target
from chronobold.datasets.first_level.options import FirstLevelOptions
from chronobold.datasets.options import EventOptions
from chronobold.io.files import read_json
from chronobold.io.layout import OutputLayout, detail_file, slug
from chronobold.io.maps import read_maps, read_space
from chronobold.io.results import read_columns, unescape
from chronobold.report import blocks as b
from chronobold.report.brain import map_figure
from chronobold.report.settings import ReportSettings

_TEXT_COLUMNS = {
    "subject", "session", "run", "roi", "method", "other", "true", "predicted", "class", "label",
    "name", "source", "target", "message", "reason", "kind", "test", "status", "confounds",
    "confounds_untested", "analysis", "task", "atlas", "question", "model", "variable",
    "explained_by", "a", "b", "measure", "column", "evidence_for", "over",
}  # fmt: skip


def read_frame(path: str | Path, text: Sequence[str] = ()) -> Any:
    """A result table. Names and labels, and the columns in `text`, stay text."""
    if Path(path).stat().st_size <= 1:
        return pd.DataFrame()
    frame = pd.read_csv(path, dtype=str, keep_default_na=False)
    for name in frame:
        if name not in _TEXT_COLUMNS and name not in text:
            try:
                frame[name] = pd.to_numeric(frame[name])
                continue
            except ValueError:
                pass
        frame[name] = frame[name].map({value: unescape(value) for value in frame[name].unique()})
    return frame


class Results:
    """ROIs and methods go by the user's names; `config` has every default written out."""

    def __init__(self, root: str, settings: ReportSettings, means: Sequence[str] = ()) -> None:
        self.layout = OutputLayout(root, settings.common, settings.shares_rois, settings.cleaning)
        self.units, self.methods = list(settings.units), list(settings.methods)
        self.rois, self.atlases = list(settings.rois), list(settings.atlases)
        self.config, self.simulated = settings.config, settings.simulated
        self.mean_images = dict(zip(self.units, means, strict=bool(means)))
        self.map_extension, self.meshes = settings.map_extension, settings.meshes
        self.mesh = next(iter(self.meshes.values()), None)
        self._tables: dict[str, Any] = {}

    def table(self, name: str, **equal: str) -> pd.DataFrame:
        """The rows of a top-level table, such as "summary", whose columns have these values."""
        if name not in self._tables:
            self._tables[name] = read_frame(self.layout.top(f"{name}.csv"))
        frame = self._tables[name]
        for column, value in equal.items():
            frame = frame[frame[column] == value]
        return frame

    def caveats(self, source: str) -> list[b.Block]:
        """The warnings of one of `chronobold.report.caveats.CHECKS`, to repeat in its section."""
        return [b.Caveat(message) for message in self.table("warnings", source=source)["message"]]

    def events(self, status: str) -> pd.DataFrame:
        """The rows of all units' trials.csv with this `status`, such as "decoded"."""
        return self._events[self._events["status"] == status]

    @cached_property
    def _events(self) -> pd.DataFrame:
        paths = [self.layout.of_unit("folds", "trials.csv", unit) for unit in self.units]
        columns = ["name", "subject", "label", "duration", "status"]
        return pd.concat([read_frame(path)[columns] for path in paths], ignore_index=True)

    def detail_path(self, unit: str, roi: str, method: str, suffix: str) -> Path:
        return detail_file(self.layout.of_method("details", unit, slug(roi), slug(method)), suffix)

    def detail(
        self, roi: str, method: str, name: str, units: Sequence[str] | None = None
    ) -> pd.DataFrame | None:
        """A method's own table over the `units` (default: all), with a `unit` column."""
        paths = {u: self.detail_path(u, roi, method, f"{name}.csv") for u in units or self.units}
        frames = [read_frame(path).assign(unit=u) for u, path in paths.items() if path.exists()]
        return pd.concat(frames, ignore_index=True) if frames else None

    @property
    def tool(self) -> str:
        """The key of `first_level` that gave the betas, if the study starts from any."""
        return FirstLevelOptions(**self.config.get("first_level", {})).tool

    @property
    def has_onsets(self) -> bool:
        return not self.tool or bool(self.table("design")["order_predictability"].notna().any())

    @property
    def noun(self) -> str:
        """What the features are, such as "voxels"."""
        return next(each.noun for each in KINDS.values() if each.extension == self.map_extension)

    @property
    def one_noun(self) -> str:
        """The singular of `noun`."""
        return "vertex" if self.noun == "vertices" else self.noun.removesuffix("s")

    def space(self, roi: str, unit: str | None = None) -> Space:
        """The ROI of a unit (default: the first)."""
        stem = self.layout.of_roi("rois", "mask", unit or self.units[0], slug(roi))
        return read_space(stem + self.map_extension)

    def maps(self, stem: str | Path, roi: str, unit: str | None = None) -> Array:
        """The maps (maps, features) in a file, given without its extension."""
        return read_maps(f"{stem}{self.map_extension}", self.space(roi, unit))

    def map(self, unit: str, roi: str, method: str, kind: str) -> dict[str, Array]:
        """A method's maps of one kind by name, if it has any."""
        stem = self.detail_path(unit, roi, method, kind)
        if not Path(f"{stem}{self.map_extension}").exists():
            return {}
        names = read_json(f"{stem}.json")["Volumes"]
        return dict(zip(names, self.maps(stem, roi, unit), strict=True))

    def draw(self, maps: Mapping[str, Array], roi: str, label: str, **style: Any) -> Figure:
        """The first unit's `maps` (features,) of an ROI. `style` goes to `map_figure`."""
        return map_figure(
            maps, self.space(roi), self.mean_images[self.units[0]], label, mesh=self.mesh, **style
        )

    def methods_of_type(self, *types: str) -> list[str]:
        return [name for name in self.methods if self.config["methods"][name]["type"] in types]

    @cached_property
    def subjects(self) -> list[str]:
        scored = self.table("summary")
        return list((self.table("design") if scored.empty else scored)["subject"].unique())

    @cached_property
    def target(self) -> Target:
        events = self.config.get("events", {})
        return EventOptions(target=events.get("target"), period=events.get("period")).predicted

    @property
    def score_column(self) -> str:
        return self.target.score_column

    def chance(self, roi: str) -> float:
        return float(self.table("summary", roi=roi)[self.target.chance_column].mean())

    def shown(self, score: float) -> str:
        return b.decimal(score) if self.target.is_continuous else b.percent(score)

    @property
    def score_words(self) -> tuple[str, Callable[[float], str]]:
        """The tested score's name in running text, and what formats it."""
        if self.target.is_continuous:
            return {"r": "correlation"}.get(self.score_column, self.score_column), b.decimal
        return "balanced accuracy", b.percent

    def shown_gap(self, difference: float) -> str:
        return b.decimal(difference, "+") if self.target.is_continuous else b.points(difference)

    def score_axis(self, axis: XAxis | YAxis, top: float | None = 1.0) -> None:
        """Label a figure's axis as the score's, once all is drawn. Without `top`, keep its span."""
        name = self.score_name
        axis.set_label_text(name if name == "r" else name.capitalize())
        if not self.target.is_continuous:
            b.percent_axis(axis)
            if top:
                axis.axes.set(**{f"{axis.axis_name}lim": (0, top)})

    @cached_property
    def classes(self) -> list[str]:
        """For a number or an angle, the names of a decoder's outputs."""
        if self.target.is_continuous:
            return list(self.target.outputs(np.empty(0)))
        if not self.methods:
            return sorted(self.events("decoded")["label"].unique())
        if not self.rois:  # all are scored by region, and the predictions are too many to read
            names = read_columns(self.layout.top("predictions.csv"))
            return sorted(name[6:] for name in names if name.startswith("score_"))
        if self.table("summary").empty:  # no test trial is of a class that was trained
            return sorted(self.table("predictions")["predicted"].unique())
        if any(isinstance(self.config.get("cv", {}).get(s), dict) for s in ("train", "test")):
            return sorted(self.table("confusion")["predicted"].unique())  # not all may be tested
        return sorted(self.table("sensitivity")["class"].unique())

    @cached_property
    def score_name(self) -> str:
        """Balanced accuracy is what is shown; with equal classes that is plain accuracy."""
        if self.target.is_continuous:
            return self.score_column
        summary = self.table("summary")
        equal = (summary["chance"] - summary["balanced_chance"]).abs().max() < 1e-9
        return "accuracy" if equal else "balanced accuracy"

    def in_roi(self, roi: str) -> str:
        """Words to add to a caption where there are several ROIs."""
        return f" in the ROI {roi}" if len(self.rois) > 1 else ""
