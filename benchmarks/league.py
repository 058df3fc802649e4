"""Every method on every real task, as published and spoiled, with `joint`'s paired lead.

Set CHRONOBOLD_LEAGUE_CACHE to a folder to keep the rivals' predictions from one call to the next.
"""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks._common import REAL_DATA, print_table
from benchmarks._null_studies import QUICK
from benchmarks._real_tasks import SPOILS, TASKS, as_study, recordings
from chronobold.core.arrays import Array
from chronobold.core.design import indicators
from chronobold.core.errors import DataWarning, InputError
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.scores import calibration_error, class_weights
from chronobold.evaluation.study import Method, Study
from chronobold.methods.delay import learn_delay
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.learn.classifiers import softmax
from chronobold.methods.registry import METHODS, decoder_class

PUBLISHED = "as published"
_AUTO = FeatureOptions(n_voxels="auto")
_LEARNT: dict[str, Any] = {"delay_s": "learnt"}
_FAIR = _LEARNT | {"centre": True}
#: A type, its options, and whether ANOVA chooses the voxels with `n_voxels: auto`.
Entry = tuple[str, dict[str, Any], bool]
RIVALS: dict[str, Entry] = {
    "time_domain": ("time_domain", _LEARNT, False),
    "time_domain, auto": ("time_domain", _LEARNT, True),
    "mckr": ("mckr", _LEARNT, False),
    "lss": ("lss", _FAIR, False),
    "lss, LDA, auto": ("lss", _FAIR | {"classifier": "lda"}, True),
    "lsa": ("lsa", _FAIR, False),
    "average": ("average", _FAIR, False),
    "scanwise, LDA": ("scanwise", {"classifier": "lda"}, False),
}
#: These run on the published data alone. The slow ones have the null benchmark's small settings.
OTHERS: dict[str, Entry] = {
    "time_domain, canonical": ("time_domain", {}, False),
    "lss, canonical": ("lss", {}, False),
    "spatiotemporal": ("spatiotemporal", _FAIR, False),
    **{
        kind: (kind, QUICK.get(kind, {}), False)
        for kind in ("single_scan", "window_search", "dbn", "dml_hmm")
    },
    "cnn": ("cnn", {"max_epochs": 12}, False),
}
#: The copies of `dots` keep its first subjects and its decodable task, for time's sake.
_SPOILED_SUBJECTS = {"dots, coherence": 0, "dots, rated": 8}


@dataclass(frozen=True, eq=False)
class Predictions:
    """All tested trials: their `subjects` and `true` classes, and `scores` (trials, classes)."""

    subjects: Array
    true: Array
    scores: Array

    def credit(self) -> Array:
        """Each trial's part of the mean balanced accuracy over subjects."""
        weights = np.zeros(len(self.true))
        for subject in np.unique(self.subjects):
            weights[self.subjects == subject] = class_weights(self.true[self.subjects == subject])
        return np.asarray(weights / weights.sum() * (self.scores.argmax(axis=1) == self.true))

    @property
    def accuracy(self) -> float:
        return float(self.credit().sum())

    def first(self, n_subjects: int) -> "Predictions":
        kept = self.subjects < n_subjects
        return Predictions(self.subjects[kept], self.true[kept], self.scores[kept])

    def lead_over(self, other: "Predictions") -> tuple[float, float]:
        """And its paired standard error: over subjects, or over the trials of the only one."""
        parts = self.credit() - other.credit()
        if self.subjects.any():
            parts = np.bincount(self.subjects, parts)
        return float(parts.sum()), float(parts.std(ddof=1) * len(parts) ** 0.5)

    def calibration(self) -> tuple[float, float]:
        """The calibration error, and its mean if classes were drawn from the probabilities."""
        probabilities, rng = softmax(self.scores), np.random.default_rng(0)
        limits = probabilities.cumsum(axis=1)[:, :-1]
        drawn = ((rng.random((len(limits), 1)) > limits).sum(axis=1) for _ in range(200))
        by_chance = np.mean([calibration_error(probabilities, each) for each in drawn])
        return calibration_error(probabilities, self.true), float(by_chance)


class Contest:
    """One task under one spoil."""

    def __init__(self, task: str, spoil: str = PUBLISHED, most: int | None = None) -> None:
        self.task, self.spoil = task, spoil
        subjects = recordings(task)[: None if spoil == PUBLISHED else _SPOILED_SUBJECTS.get(task)]
        self.studies = [as_study(list(SPOILS[spoil](runs))) for runs in subjects[:most]]
        self._delays: dict[tuple[int, int], float] = {}

    def predict(self, kind: str, params: dict[str, Any], selects: bool = False) -> Predictions:
        features = _AUTO if selects else FeatureOptions(method="none")
        parts = []
        for subject, study in enumerate(self.studies):
            for fold in study.folds:
                own = dict(params)
                if own.get("delay_s") == "learnt":
                    own["delay_s"] = self._delay(subject, study, fold.index)
                method = Method(kind, METHODS.get(kind, kind), own, features)
                prepared = CrossValidation(study, method).prepare(fold)
                decoder = prepared.fit()
                for side in prepared.testing:
                    true = study.classes.searchsorted(np.concatenate(study.labels)[side.trials])
                    parts.append((0 * true + subject, true, decoder.decision_function(side.run)))
        return Predictions(*map(np.concatenate, zip(*parts, strict=True)))

    def _delay(self, subject: int, study: Study, fold: int) -> float:
        """What `delay_s: learnt` finds on all voxels, once for all rivals."""
        if (subject, fold) not in self._delays:
            runs, labels = study.folds[fold].training(study.runs, study.labels)
            values = [indicators(own, study.classes) for own in labels]
            self._delays[subject, fold] = learn_delay(runs, values)
        return self._delays[subject, fold]

    def rivals(self, entries: dict[str, Entry], cache: str | None) -> dict[str, Predictions]:
        """Those that can run on this task."""
        found, run = {}, self.studies[0].runs[0]
        for name, (kind, params, selects) in entries.items():
            decoder = decoder_class(kind)()
            if decoder.unavailable() or (decoder.needs_voxels and run.space.mask is None):
                continue
            is_same = selects and _AUTO.keeps_all(run.n_features)
            if is_same and (kind, params, False) in entries.values():
                continue
            path = Path(cache or "", f"{self.task} - {self.spoil} - {name}.npz")
            if cache and path.exists():
                found[name] = Predictions(**np.load(path))
                continue
            try:
                found[name] = self.predict(kind, params, selects)
            except InputError:
                continue
            if cache:
                np.savez(path, **vars(found[name]))
        return found


Result = tuple[Predictions, dict[str, Predictions]]


def _summary(joint: Predictions, rivals: dict[str, Predictions]) -> list[str]:
    best = max(rivals, key=lambda name: rivals[name].accuracy)
    lead, error = joint.lead_over(rivals[best])
    return [
        f"{100 * joint.accuracy:.1f}",
        f"{100 * rivals[best].accuracy:.1f} ({best})",
        f"{100 * lead:+.1f} ± {100 * error:.1f}",
    ]


def _print_published(results: dict[str, Result]) -> None:
    def row(task: str) -> list[str]:
        error, by_chance = results[task][0].calibration()
        return [task, *_summary(*results[task]), f"{error:.3f} ({by_chance:.3f})"]

    print_table(["Task", "`joint`", "Best rival", "Lead", "ECE (by sampling)"], map(row, results))
    leads = [j.accuracy - max(e.accuracy for e in r.values()) for j, r in results.values()]
    print(f"Mean lead over each task's best rival: {100 * np.mean(leads):+.1f}.\n")
    every = [{"joint": joint} | rivals for joint, rivals in results.values()]
    rows = (
        [name, *(f"{100 * own[name].accuracy:.1f}" if name in own else "" for own in every)]
        for name in dict.fromkeys(name for own in every for name in own)
    )
    print_table(["Method", *results], rows)


def main(quick: bool) -> None:
    if not REAL_DATA.is_dir():
        print(f"Skipped: {REAL_DATA} is missing. Set CHRONOBOLD_TEST_DATA.")
        return
    tasks, spoils = (["emotion, valence"], list(SPOILS)[1:2]) if quick else (TASKS, [*SPOILS][1:])
    cache = None if quick else os.environ.get("CHRONOBOLD_LEAGUE_CACHE")

    def play(task: str, spoil: str) -> Result:
        contest = Contest(task, spoil, 2 if quick else None)
        entries = RIVALS | OTHERS if spoil == PUBLISHED and not quick else RIVALS
        return contest.predict("joint", {}), contest.rivals(entries, cache)

    def spoiled_rows() -> Iterator[list[str]]:
        for spoil in spoils:
            for task in (each for each in tasks if _SPOILED_SUBJECTS.get(each) != 0):
                joint, rivals = play(task, spoil)
                before = published[task][0].first(joint.subjects.max() + 1)
                change = f"{100 * (joint.accuracy - before.accuracy):+.1f}"
                yield [spoil, task, *_summary(joint, rivals), change]

    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", DataWarning)
        published = {task: play(task, PUBLISHED) for task in tasks}
        _print_published(published)
        header = ["Copy", "Task", "`joint`", "Best rival", "Lead", "Change in `joint`"]
        print_table(header, spoiled_rows())
