"""`joint` against the other linear methods, on simulated studies that break its assumptions."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks._common import print_table
from benchmarks._scenarios import SCENARIOS, Scenario, simulate
from chronobold.core.arrays import Array
from chronobold.core.design import indicators
from chronobold.core.errors import DataWarning
from chronobold.core.runs import Run
from chronobold.evaluation.scores import calibration_error, class_weights
from chronobold.methods.base import Decoder
from chronobold.methods.delay import learn_delay
from chronobold.methods.features.projections import Subset
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, select
from chronobold.methods.learn.classifiers import softmax
from chronobold.methods.registry import decoder_class

#: Try ideas on seeds below 100. These are for the documentation's table alone.
SEEDS = range(1000, 1003)


@dataclass(frozen=True, eq=False)
class Predicted:
    """The test trials' classes as indices, and their `probabilities` (trials, classes)."""

    true: Array
    probabilities: Array

    @property
    def balanced_accuracy(self) -> float:
        return float(class_weights(self.true) @ (self.probabilities.argmax(axis=1) == self.true))


def predict(
    decoder: Decoder, runs: Sequence[Run], labels: Sequence[Array], n_training: int
) -> Predicted:
    decoder.fit(runs[:n_training], labels[:n_training])
    scores = np.vstack([decoder.decision_function(run) for run in runs[n_training:]])
    true = np.searchsorted(decoder.classes_, np.concatenate(labels[n_training:]))
    return Predicted(true, softmax(scores))


def rivals(runs: Sequence[Run], labels: Sequence[Array], n_training: int) -> dict[str, float]:
    """The other methods' balanced accuracies, with a learnt delay and centred runs.

    `joint` weighs voxels, so the strongest rivals also run on those that `n_voxels: auto` keeps.
    """

    def score(kind: str, features: Sequence[Run], **options: Any) -> float:
        if kind != "scanwise":
            options["delay_s"] = delay_s
        if kind in ("lss", "lsa", "spatiotemporal", "average"):
            options["centre"] = True
        decoder = decoder_class(kind)(**options)
        return predict(decoder, features, labels, n_training).balanced_accuracy

    classes = np.unique(np.concatenate(labels))
    delay_s = learn_delay(runs[:n_training], [indicators(e, classes) for e in labels[:n_training]])
    options = FeatureOptions(n_voxels="auto")
    chosen = select(options, runs[:n_training], labels[:n_training], EstimateCache()).chosen
    selected = Subset(chosen > 0).apply(runs)
    kinds = ("time_domain", "lss", "lsa", "spatiotemporal", "average", "mckr")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return {kind: score(kind, runs) for kind in kinds} | {
            "time_domain, selected": score("time_domain", selected),
            "lss, selected": score("lss", selected),
            "scanwise, selected": score("scanwise", selected, classifier="lda"),
        }


@dataclass(frozen=True)
class Comparison:
    """One scenario. `lead` is over the rival with the best mean, and `error` its standard error."""

    scenario: Scenario
    joint: float
    others: dict[str, float]
    best: str
    lead: float
    error: float
    calibration_error: float


def compare(scenario: Scenario, seeds: Sequence[int]) -> Comparison:
    ours, theirs = [], []
    for seed in seeds:
        study = (*simulate(scenario, seed), scenario.n_training_runs)
        ours.append(predict(decoder_class("joint")(), *study))
        theirs.append(rivals(*study))
    others = {name: float(np.mean([each[name] for each in theirs])) for name in theirs[0]}
    best = max(others, key=others.__getitem__)
    scores = np.array([each.balanced_accuracy for each in ours])
    leads = scores - [each[best] for each in theirs]
    pooled = np.vstack([p.probabilities for p in ours]), np.concatenate([p.true for p in ours])
    error = leads.std(ddof=1) / len(seeds) ** 0.5
    return Comparison(
        scenario, scores.mean(), others, best, leads.mean(), error, calibration_error(*pooled)
    )


def main(quick: bool) -> None:
    scenarios = [each for each in SCENARIOS[: 1 if quick else None] if each.is_available]
    done: list[Comparison] = []

    def rows() -> Iterator[list[str]]:
        for scenario in scenarios:
            done.append(found := compare(scenario, SEEDS[: 2 if quick else None]))
            scores = (found.joint, found.others["time_domain"], found.others["lss"])
            yield [
                scenario.name,
                *(f"{100 * each:.1f}" for each in scores),
                f"{100 * found.others[found.best]:.1f} ({found.best})",
                f"{100 * found.lead:+.1f} ± {100 * found.error:.1f}",
                f"{found.calibration_error:.3f}",
            ]

    header = ["Simulated study", "`joint`", "`time_domain`", "`lss`", "Best rival", "Lead", "ECE"]
    print_table(header, rows())
    rapid = [each.lead for each in done if each.scenario.is_rapid]
    least = min(done, key=lambda each: each.lead)
    errors = [each.calibration_error for each in done]
    print(f"Mean lead at intervals of 2-4 s ({len(rapid)} studies): {100 * np.mean(rapid):+.1f}.")
    print(f"Smallest lead: {100 * least.lead:+.1f} ({least.scenario.name}).")
    print(f"Expected calibration error: mean {np.mean(errors):.3f}, largest {max(errors):.3f}.")
