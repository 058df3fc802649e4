"""The study's runs, by subject: surveyed once, and handed on to cluster jobs through files."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any

from chronobold.core.arrays import Row
from chronobold.datasets.bids.discovery import Discovery
from chronobold.datasets.options import RunSource
from chronobold.io.files import read_json, write_json


@dataclass
class Inventory:
    """`references` gives, by run name, an image whose grid the run must be moved to."""

    subjects: list[str]
    confounds: list[str]
    simulated: bool
    warnings: list[str] = field(default_factory=list)
    excluded: list[Row] = field(default_factory=list)
    references: dict[str, str] = field(default_factory=dict)
    kind: str = "volume"
    #: As `Survey.classes`.
    classes: list[str] | None = None
    #: Of one of several analyses: whether each of its units has all the runs that are cleaned.
    is_whole: bool = True
    #: False if any run holds betas whose onsets are not known.
    has_onsets: bool = True
    _runs: dict[str, list[RunSource]] = field(default_factory=dict)
    _folder: str = ""
    _inspected: dict[str, Any] = field(default_factory=dict)
    _found: Discovery | None = None

    def runs(self, subject: str) -> list[RunSource]:
        if subject not in self._runs:
            saved = read_json(os.path.join(self._folder, f"sub-{subject}.json"))
            self._runs[subject] = [RunSource.from_dict(run) for run in saved]
        return self._runs[subject]

    def save(self, folder: str) -> None:
        for subject in self.subjects:
            runs = [asdict(run) for run in self.runs(subject)]
            write_json(os.path.join(folder, f"sub-{subject}.json"), runs)
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        write_json(os.path.join(folder, "study.json"), public)

    @classmethod
    def load(cls, folder: str) -> "Inventory":
        """A subject's runs are read on demand: a job's cost must not grow with the study."""
        return cls(**read_json(os.path.join(folder, "study.json")), _folder=folder)
