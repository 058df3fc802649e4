"""Where every result lies.

A unit is what is decoded together: `sub-<label>`, or `group` across subjects. Left at their
defaults, the arguments give Snakemake's patterns.
"""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from chronobold.core.errors import InputError
from chronobold.core.runs import RunKey
from chronobold.methods.features.selection import FeatureOptions

#: The version of the output format, written to dataset_description.json.
OUTPUT_VERSION = 1
GROUP = "group"
#: How the files of a searchlight's map end, before the extension.
SCORE, LOGP, CENTRES = "stat-score_statmap", "stat-logp_statmap", "desc-centres_mask"
PREDICTION_COLUMNS = (
    "subject", "session", "run", "onset", "roi", "method", "fold", "true", "predicted",
)  # fmt: skip
#: A method's table of the test trials whose class was never trained.
UNTRAINED = "untrained"
#: In trials.csv. The columns that follow these go into every table with a row for each trial.
TRIAL_COLUMNS = (
    "name", "subject", "session", "run", "trial", "onset", "duration", "interval_s", "label",
    "status", "coverage", "reason",
)  # fmt: skip
#: With `controls.remove`, the column of trials.csv that holds each trial's values.
REMOVED = "cv_removed"
#: With `events.pool`, the one that holds the onset and duration of each event of a pool.
MEMBERS = "cv_members"
#: How the reason starts for which `controls.balance` leaves a trial out.
UNMATCHED = "no trial of each other class matches it in"
CONTROL_COLUMNS = (
    "subject", "variable", "roi", "score", "chance", "ci_low", "ci_high", "p_value", "p_holm",
)  # fmt: skip
_TAKEN = {*PREDICTION_COLUMNS, *TRIAL_COLUMNS, "analysis", "task", "time_s", "sd", "baseline"}

#: How a cleaned run's files end.
SERIES, SIDECAR = "desc-cleaned_series.nii", "desc-cleaned_series.json"
FILTER = "filter.nii"
#: These are maps, and go on with their geometry's extension.
MASK, MEAN = "desc-brain_mask", "desc-mean_boldref"
#: The voxels that a computed brain mask leaves out, kept for the ROIs that ask for them.
OUTSIDE_SERIES, OUTSIDE_MASK = "desc-outside_series.nii", "desc-outside_mask"

_PLAIN = re.compile(r"[a-z0-9][a-z0-9_]{0,39}")


def slug(name: str) -> str:
    """A user's name for an ROI or a method, as part of a file name on any file system."""
    if _PLAIN.fullmatch(name):
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()[:6]
    return f"{re.sub(r'[^A-Za-z0-9]', '', name)[:30]}+{digest}"


def kept_name(column: str) -> str:
    """The name in our tables of a column of the events, which must not hide one of ours."""
    is_taken = column in _TAKEN or column.startswith(("p_", "score_", "cv_", "event_"))
    return f"event_{column}" if is_taken else column


@dataclass(frozen=True)
class OutputLayout:
    """The folder `root` of one analysis.

    If it is one of several, `common` is the study's folder. The cleaned runs lie there, or in the
    folder of another `cleaning`. With `shares_rois`, so do the ROIs and their kernels.
    """

    root: str
    common: str = ""
    shares_rois: bool = False
    cleaning: str = ""

    @property
    def study(self) -> str:
        return self.common or self.root

    @property
    def cleaned(self) -> "OutputLayout":
        """That of the cleaned runs."""
        study = OutputLayout(self.study)
        return study.of_cleaning(self.cleaning) if self.cleaning else study

    def of_cleaning(self, name: str) -> "OutputLayout":
        return OutputLayout(self.top(f"cleanings/{name}"), self.root, cleaning=name)

    def of_analysis(
        self, name: str, shares_rois: bool = False, cleaning: str = ""
    ) -> "OutputLayout":
        return OutputLayout(self.top(f"analyses/{slug(name)}"), self.root, shares_rois, cleaning)

    def top(self, name: str) -> str:
        return f"{self.root}/{name}"

    def log(self, rule: str, *parts: str) -> str:
        return self.top(f"logs/{'/'.join([rule, '_'.join(parts)]) if parts else rule}.log")

    def of_runs(self, stage: str, unit: str = "{unit}") -> str:
        """A subject's folder for "ingest" or "preprocess". `run_file` names its files."""
        return self.cleaned.top(f"{unit}/{stage}")

    def of_unit(self, stage: str, suffix: str, unit: str = "{unit}") -> str:
        return self.top(f"{unit}/{stage}/{unit}_{suffix}")

    def of_roi(self, stage: str, suffix: str, unit: str = "{unit}", roi: str = "{roi}") -> str:
        is_plain = stage == "rois" or suffix.startswith("features-none_")
        home = self.cleaned if is_plain and self.shares_rois else self
        return home.of_unit(stage, f"roi-{roi}_{suffix}", unit)

    def of_selector(
        self, suffix: str, unit: str = "{unit}", roi: str = "{roi}", selector: str = "{selector}"
    ) -> str:
        return self.of_roi("features", f"features-{selector}_{suffix}", unit, roi)

    def of_method(
        self,
        suffix: str,
        unit: str = "{unit}",
        roi: str = "{roi}",
        method: str = "{method}",
        stage: str = "decode",
    ) -> str:
        return self.of_roi(stage, f"method-{method}_{suffix}", unit, roi)

    def of_regions(self, roi: str, method: str, stat: str) -> str:
        """The group's map of an ROI's regions, without its extension."""
        return self.of_method(f"desc-group_stat-{stat}_statmap", GROUP, roi, method, "regions")

    def of_part(
        self,
        suffix: str,
        unit: str = "{unit}",
        roi: str = "{roi}",
        method: str = "{method}",
        part: str = "{part}",
        stage: str = "decode",
    ) -> str:
        """A file of one of several jobs that share a method's work; `part` reads like `2of6`."""
        return self.of_method(f"part-{part}_{suffix}", unit, roi, method, f"{stage}/parts")


def resolved(path: str, subject: str, bids_dir: str, derivatives: str) -> str:
    """A path from the config, with its placeholders filled in."""
    values = {"subject": subject, "bids_dir": bids_dir, "derivatives_dir": derivatives}
    for key, value in values.items():
        path = path.replace(f"{{{key}}}", value)
    return os.path.normpath(os.path.expanduser(path))


def numbers_of(span: str) -> range:
    """The relabellings of a job whose `span` reads like `101to200`."""
    first, last = map(int, span.split("to"))
    return range(first, last + 1)


def run_file(folder: str | Path, name: str, suffix: str) -> str:
    return f"{folder}/{name}_{suffix}"


def detail_file(details: str | Path, suffix: str) -> Path:
    """A file in a details folder, such as "weights.nii.gz". It is named after the folder."""
    return Path(details) / (Path(details).name.removesuffix("details") + suffix)


def detail_names(details: str | Path, extension: str) -> list[str]:
    """The tables (".csv") or maps (".nii.gz") that a details folder holds."""
    prefix = detail_file(details, "x").name[:-1]
    names = sorted(path.name for path in Path(details).iterdir())
    return [
        name.removeprefix(prefix).removesuffix(extension)
        for name in names
        if name.startswith(prefix) and name.removeprefix(prefix).partition(".")[2] == extension[1:]
    ]


def run_files(folders: Sequence[str], keys: Sequence[RunKey], suffix: str) -> list[str]:
    """A path for each of `keys`. `folders` are in the order of their subjects."""
    folder_of = dict(zip(dict.fromkeys(key.subject for key in keys), folders, strict=True))
    paths = [run_file(folder_of[key.subject], key.name, suffix) for key in keys]
    for path in paths:
        # Snakemake knows the folders alone, and does not miss a file that was taken out of one.
        if not os.path.exists(path):
            remedy = f"Delete the folder {os.path.dirname(path)}, and run the same command again."
            raise InputError(path, "This result of an earlier stage is gone.", remedy)
    return paths


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def selector_name(options: FeatureOptions) -> str:
    """Methods with the same selector share its job. Components come from the plain kernel."""
    if not options.learns_from_labels:
        return "none"
    if options.contrast:
        return f"contrast+{digest(asdict(options))[:6]}"
    if options == FeatureOptions(method=options.method):
        return options.method
    if options == FeatureOptions(method=options.method, n_voxels=options.n_voxels):
        return f"{options.method}{options.n_voxels}"
    return f"{options.method}+{digest(_without_contrast(options))[:6]}"


def _without_contrast(options: FeatureOptions) -> dict[str, Any]:
    """The other selectors' files keep their names, whatever a contrast needs."""
    return {key: value for key, value in asdict(options).items() if key != "contrast"}


def discriminating_stem(folder: str, method: str) -> Path:
    """The path of a method's discriminating volumes, without its extension."""
    return detail_file(folder, f"method-{slug(method)}_discriminating")


def map_stem(folder: str, subject: str, method: str, statistic: str) -> str:
    """The path of a question's map in an ROI, without its extension."""
    return f"{folder}/sub-{subject}_method-{slug(method)}_stat-{statistic}_statmap"
