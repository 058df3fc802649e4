"""Numbers and angles: scores on real and simulated studies, intervals, and the permutation test."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import chronobold as cb
from benchmarks._common import REAL_DATA, print_table
from benchmarks._null_studies import NOISES, TARGETS, Cell, null_study
from chronobold.core.target import Target
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.subject import simulate_subject
from chronobold.evaluation.api import cross_validated
from chronobold.evaluation.engine import CrossValidation, null_scores
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.significance import ALPHA, p_value
from chronobold.evaluation.study import Method
from chronobold.evaluation.value_scores import Z_90
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS, decoder_class

KINDS = [kind for kind in METHODS if decoder_class(kind).predicts_values]
#: By dataset: its TR, and the column to predict.
REAL = {"emotion": (2.0, "rating"), "dots": (3.36, "response_time")}


def real_subjects(name: str) -> Iterator[tuple[list[cb.Run], list[np.ndarray]]]:
    tr_s, column = REAL[name]
    for folder in sorted((REAL_DATA / name).glob("sub-*")):
        runs, labels = [], []
        tables = REAL_DATA / name / "derivatives" / "regions" / folder.name / "func"
        for path in sorted(folder.rglob("*events.tsv")):
            rows = pd.read_csv(path, sep="\t")
            table = pd.read_csv(next(tables.glob(path.name.replace("events", "*"))), sep="\t")
            events = cb.Events(rows.onset, rows.duration, rows.trial_type.to_numpy(str))
            known, kept = rows[column].notna().to_numpy(), table.notna().all(axis=1)
            timing = events.onsets[known], events.durations[known]
            runs.append(
                cb.Run.from_arrays(
                    table.fillna(0), tr_s, *timing, kept=kept, nuisance=events[~known]
                )
            )
            labels.append(rows[column].to_numpy()[known])
        yield runs, labels


def real_row(name: str, limit: int | None) -> list[object]:
    subjects = list(real_subjects(name))[:limit]
    decoders = (decoder_class(kind)(target="number") for kind in KINDS)
    scores = [np.mean([cb.cross_validate(d, *each).score for each in subjects]) for d in decoders]
    return [f"`{name}`, `{REAL[name][1]}`", *(f"{score:.3f}" for score in scores)]


def simulated(target: Target, seed: int) -> dict[str, pd.DataFrame]:
    """By method, the trials of a run that three others trained for. They are 3 s apart."""
    options = SimulationOptions(target=target.kind, intervals_s=[3.0], n_trials=60)
    drawn = simulate_subject(options, seed, n_voxels=64).runs
    runs = [
        cb.Run.from_arrays(
            each.series, options.tr_s, each.design.onsets, each.design.durations,
            start_time_s=each.design.start_time_s,
            kept=np.arange(len(each.series)) >= options.n_non_steady_scans,
        )
        for each in drawn
    ]  # fmt: skip
    true, *labels = (each.design.values for each in drawn)
    decoders = {k: decoder_class(k)(**target.settings).fit(runs[1:], labels) for k in KINDS}
    return {
        kind: pd.DataFrame(decoder.prediction_rows(runs[0])).assign(true=true, seed=seed)
        for kind, decoder in decoders.items()
    }


def simulated_row(target: Target, n_studies: int, notes: list[str]) -> list[object]:
    studies = [simulated(target, seed) for seed in range(1000, 1000 + n_studies)]

    def score(trials: pd.DataFrame) -> float:
        return target.score(*trials[["true", "predicted"]].to_numpy().T, np.zeros(len(trials)))

    joint = pd.concat(study["joint"] for study in studies)
    errors = joint.predicted - joint.true
    if target.period:
        errors = target.errors(joint.true, joint.predicted)
        near = np.abs(target.errors(0, joint.true)) < target.period / 8
        parts = [joint[own].groupby("seed").apply(score) for own in (near, ~near)]
        notes.append(
            f"Fidelity of joint within an eighth of a turn of the wrap: {parts[0].mean():.3f}; "
            f"elsewhere: {parts[1].mean():.3f}; standard error of the difference: "
            f"{(parts[0] - parts[1]).sem():.3f}."
        )
    covered = (np.abs(errors) <= Z_90 * joint.sd).mean()
    notes.append(f"The 90% intervals of joint hold {covered:.1%} of the {target.kind}s.")
    scores = (np.mean([score(study[kind]) for study in studies]) for kind in KINDS)
    return [f"Simulated {target.kind}s", *(f"{each:.3f}" for each in scores)]


def null_p_values(name: str, count: int) -> Iterator[float]:
    """Of `lss` under 19 relabellings, in null studies of several schemes, designs and noises."""
    target, rng = TARGETS[name], np.random.default_rng(0)
    method = Method("", METHODS["lss"], target.settings, FeatureOptions(method="none"))
    factors = ("run", "block", "split"), ("random", "random blocks", "ds006"), NOISES[:2]
    for seed in range(count):
        scheme, design, noise = (str(rng.choice(each)) for each in factors)
        if study := null_study(Cell(scheme, design, "few", name, noise), seed):
            validation = CrossValidation(study, method)
            relabelling = Relabelling.for_design(study.runs, study.labels, "auto", seed, target)
            (null,) = null_scores(Decode(), [validation], [relabelling], range(1, 20))[0].values()
            yield p_value(cross_validated(validation).score, null)


def null_row(name: str, count: int) -> list[object]:
    found = np.array(list(null_p_values(name, count)))
    return [name, len(found), f"{(found <= ALPHA).mean():.1%}"]


def main(quick: bool) -> None:
    if not REAL_DATA.is_dir():
        print(f"Skipped: {REAL_DATA} is missing. Set CHRONOBOLD_TEST_DATA.")
        return
    notes: list[str] = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.DataWarning)
        rows = [real_row(name, 1 if quick else None) for name in REAL]
        rows += [simulated_row(each, 2 if quick else 40, notes) for each in TARGETS.values()]
        print_table(["Mean r or fidelity", *(f"`{kind}`" for kind in KINDS)], rows)
        print("\n".join(notes), end="\n\n")
        rows = [null_row(name, 2 if quick else 200) for name in TARGETS]
        print_table(["Target", "Null studies", "With p ≤ 0.05"], rows)
