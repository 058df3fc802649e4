"""Spatiotemporal feature selection (Choupan et al.), with the window chosen inside the fold."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.design import Window, typical_duration
from chronobold.core.errors import InputError
from chronobold.core.options import Duration, Parts, Positive, Trees, option
from chronobold.core.runs import Run
from chronobold.methods.base import Decoder, FeatureMap
from chronobold.methods.features.forest import permutation_importance
from chronobold.methods.learn.classifiers import ClassifierOptions
from chronobold.methods.learn.sample_model import SampleModel
from chronobold.methods.windows.grid import WindowGrid, default_range, searched_lags, window_of
from chronobold.methods.windows.search import (
    WindowScorer,
    influence_sums,
    lagged,
    ranking,
    search_tables,
)

_SCORES = ("inner_balanced_accuracy", "inner_margin")


@dataclass(kw_only=True, eq=False)
class WindowSearch(Decoder):
    """Try every contiguous window on inner folds, then classify the best one's scans.

    After `fit`, `window_s_` is the chosen window and `candidates_` holds every window's score.
    """

    description = (
        "classified the concatenated scans of a window after each onset, chosen among the "
        "contiguous windows by cross-validation inside each training set"
    )
    references = ("choupan",)

    classifier: Literal["svm", "forest"] = option(
        "svm", "What classifies a window. The forest is far slower."
    )
    range_s: Window | None = option(
        None,
        "The lags that windows may span, in seconds after the onset. Default: from 0 to the later "
        "of 16 and the duration plus 8.",
    )
    step_s: Duration | None = option(
        None, "The spacing of the windows' starts and ends, rounded to whole TRs. Default: one TR."
    )
    cost: Positive = option(1.0, "`svm`: the inverse penalty, C.", needs={"classifier": ["svm"]})
    multiclass: Literal["ovr", "ovo", "ecoc"] = option(
        "ovr",
        "`svm`: one against the rest, one against one, or error-correcting codes.",
        needs={"classifier": ["svm"]},
    )
    n_trees: Trees = option(
        1000, "`forest`: the number of trees.", needs={"classifier": ["forest"]}
    )
    n_chunks: Parts | None = option(
        None,
        "`forest`: how many jobs share each fold's search. It changes no result. Default: about "
        "one for every 50 windows of 1,000 trees.",
        needs={"classifier": ["forest"]},
    )

    def __post_init__(self) -> None:
        if self.range_s is not None and self.range_s[1] <= self.range_s[0]:
            raise ValueError("range_s is [start, end] in seconds, and must end after it starts")
        if self.n_chunks and self.classifier != "forest":
            raise ValueError("n_chunks needs `classifier: forest`; the SVM's search is one job")

    @property
    def has_probabilities(self) -> bool:
        return self.classifier == "forest"

    @property
    def is_heavy(self) -> bool:
        return self.classifier == "forest"

    @property
    def uses_threads(self) -> bool:
        return self.classifier == "forest"

    def search(self, runs: Sequence[Run]) -> WindowScorer:
        """The candidate windows for the training `runs`, with the means to score them."""
        tr_s = min(run.tr_s for run in runs)
        lags_s = searched_lags(runs, self.range_s or default_range(typical_duration(runs)))
        if len(lags_s) < 2:
            raise InputError(
                "range_s",
                f"A window needs two scans, and at a TR of {tr_s:g} s this range holds one.",
                "Widen `range_s`, or use `single_scan`.",
            )
        options = ClassifierOptions(
            classifier=self.classifier,
            cost=self.cost,
            multiclass=self.multiclass,
            n_trees=self.n_trees,
        )
        grid = WindowGrid.contiguous(lags_s, tr_s, self.step_s)
        return WindowScorer(grid, options, self.random_state, self.n_jobs)

    def search_chunk(self, runs: Sequence[Run], labels: Sequence[Array], chunk: str) -> Rows:
        """Score one `chunk` of the windows, such as `2of6`, on `runs` and `labels` as in `fit`.

        `resume` takes the rows of all the chunks.
        """
        used = [index for index, run in enumerate(runs) if len(run.trials)]  # as in `fit`
        classes = np.unique(np.concatenate([labels[index] for index in used]))
        runs, codes = [runs[i] for i in used], [np.searchsorted(classes, labels[i]) for i in used]
        whole = self.search(runs)
        search = replace(whole, grid=whole.grid.share(chunk))
        about = {"kind": "window", "training": _training_digest(runs, codes)}
        rows = [about | row for row in search.validate(runs, codes)]
        return rows + [
            {"kind": "influence", "code": code, "lag": lag, "sum": value}
            for (code, lag), value in np.ndenumerate(
                influence_sums(search, runs, np.concatenate(codes))
            )
        ]

    def resume(self, searched: Rows) -> None:
        self._searched: Rows | None = searched

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        # It serves one fit only: the next may have other labels.
        searched, self._searched = getattr(self, "_searched", None), None
        self._runs, self._codes = runs, np.concatenate(codes)
        self._search = search = self.search(runs)
        self._influence_sums: Array | None = None
        if searched is None:
            self.candidates_ = search.validate(runs, codes)
        else:
            self._take_over(searched)
        best = ranking(self.candidates_)[0]
        self.window_s_ = window_of(self.candidates_[best])
        self._chosen = slice(*search.grid.bounds[best])
        self.lags_s_ = search.grid.lags_s[self._chosen]
        self._fit_again(runs, codes)

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        samples, options = lagged(runs, self.lags_s_), self._search.options
        pooled = np.concatenate(codes)
        self.model_ = SampleModel(options, samples, pooled, self.random_state, self.n_jobs)

    def _take_over(self, searched: Rows) -> None:
        grid = self._search.grid
        scored = [row for row in searched if row["kind"] == "window"]
        if sorted(map(window_of, scored)) != sorted(map(window_of, grid.rows())):
            raise ValueError("The search to resume does not hold each of these windows once.")
        if {row["training"] for row in scored} != {_training_digest(self._runs, [self._codes])}:
            raise ValueError("The search to resume was made on other trials or labels.")
        scores = {window_of(row): {key: float(row[key]) for key in _SCORES} for row in scored}
        self.candidates_ = [row | scores[window_of(row)] for row in grid.rows()]
        self._influence_sums = np.zeros((len(self.classes_) + 1, len(grid.lags_s)))
        for row in searched:
            if row["kind"] == "influence":
                self._influence_sums[int(row["code"]), int(row["lag"])] += float(row["sum"])

    def _scores(self, run: Run) -> Array:
        return self.model_.scores(lagged([run], self.lags_s_))

    def tables(self) -> dict[str, Rows]:
        grid = self._search.grid
        if self._influence_sums is None:  # only now, so that permutations do not pay for it
            self._influence_sums = influence_sums(self._search, self._runs, self._codes)
        index = (self._influence_sums / grid.coverage()).round(6)
        names = [*(f"influence_{name}" for name in self.classes_), "influence"]
        influence = [
            {"lag_s": round(float(lag_s), 6), "influence": column[-1]}
            | dict(zip(names, column, strict=True))
            for lag_s, column in zip(grid.lags_s, index.T.tolist(), strict=True)
        ]
        tables = search_tables(self.candidates_)
        return tables | {"ten_best": tables["candidates"][:10], "influence": influence}

    def maps(self) -> dict[str, FeatureMap]:
        """Maps over all the searched lags, so that folds that chose differently can be averaged.

        Weights and importances are zero outside the chosen window. A pattern is each voxel's
        regression on the class's score (Haufe et al. 2014), which exists at any lag.
        """
        lags_s, linear = self._search.grid.lags_s, self.model_.linear
        samples = lagged(self._runs, self.lags_s_)
        if linear is None:
            if self._runs[0].space.n_dims:  # a component's importance is not its voxels'
                return {}
            importance = np.zeros((len(lags_s), self.n_features_in_))
            importance[self._chosen] = permutation_importance(
                samples.explicit(), self._codes, self.n_trees, self.random_state, self.n_jobs
            ).reshape(len(self.lags_s_), -1)
            return {"importance": FeatureMap(importance, tuple(f"{s:.4g} s" for s in lags_s))}
        shape = (-1, self.n_features_in_, len(self.classes_))
        scores = linear.by_class(samples.project(linear.weights))
        scores = scores - scores.mean(axis=0)
        energy = np.maximum((scores**2).sum(axis=0), np.finfo(float).tiny)
        patterns = lagged(self._runs, lags_s).combine(scores / energy).reshape(shape)
        weights = np.zeros_like(patterns)
        weights[self._chosen] = linear.by_class(linear.weights).reshape(shape)
        return self._class_maps({"weights": weights, "patterns": patterns}, lags_s)


def _training_digest(runs: Sequence[Run], codes: Sequence[Array]) -> str:
    """Tells one training set from another, so that a permutation cannot resume the real search."""
    values = np.concatenate([*(run.trials.onsets for run in runs), *codes], dtype=float)
    return "sha256:" + hashlib.sha256(values.tobytes()).hexdigest()[:12]
