"""The baselines beside the methods that classify scans, and the scores of them all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chronobold.core.arrays import Row
from chronobold.evaluation.scores import Scored, by_subject, class_weights, paired_difference
from chronobold.evaluation.study import Method, MethodOptions
from chronobold.io.layout import detail_file
from chronobold.io.results import read_csv
from chronobold.methods.registry import decoder_class
from chronobold.stages import resources as scan_resources
from chronobold.stages.stage import Plan, Stage, Wildcards


def scan_scores(rows: Sequence[Row]) -> Row:
    """From the rows of one subject in a method's `scans` table, with every cell as text.

    Scan accuracy is over the scans that the trials are read from, which timing alone chooses. The
    thesis scores the unmixed scans instead. That choice reads the test labels and drops the scans
    that are hardest to classify, so it is given for comparison only.
    """
    read = [row for row in rows if row["read"] == "1"]
    correct = np.array([row["true"] == row["predicted"] for row in read], float)
    by_scan: dict[tuple[str, ...], set[tuple[str, str]]] = {}
    for row in rows:
        if row["shown"] == "1":
            key = tuple(row[name] for name in ("fold", "session", "run", "scan"))
            by_scan.setdefault(key, set()).add((row["true"], row["predicted"]))
    unmixed = [true == said for each in by_scan.values() if len(each) == 1 for true, said in each]
    return {
        "n_scans": len(read),
        "scan_accuracy": correct.mean(),
        "scan_balanced_accuracy": class_weights(np.array([row["true"] for row in read])) @ correct,
        "n_unmixed_scans": len(unmixed),
        "unmixed_scan_accuracy": np.mean(unmixed) if unmixed else None,
    }


def score_rows(
    entries: Sequence[Row], predictions: Sequence[str], details: Sequence[str]
) -> Iterator[Row]:
    """A row for each subject of each entry, which has one predictions file and one details folder.

    An entry has `roi`, `method`, `baseline` and `same_as`. A method's own has no `baseline`, and
    comes directly before those of its baselines.
    """
    own: dict[str, Scored] = {}
    for entry, path, folder in zip(entries, predictions, details, strict=True):
        scans = by_subject(read_csv(detail_file(folder, "scans.csv")))
        shifts = {r["fold"]: float(r["shift_s"]) for r in read_csv(detail_file(folder, "fit.csv"))}
        for subject, rows in by_subject(read_csv(path)).items():
            scored = Scored.from_rows(rows)
            row = {"subject": subject} | entry
            row |= {
                "shift_s": np.median([shifts[fold] for fold in {row["fold"] for row in rows}]),
                "n_trials": len(rows),
                "accuracy": scored.correct.mean(),
                "balanced_accuracy": scored.balanced_accuracy,
            }
            row |= scan_scores(scans[subject])
            gain = paired_difference(own[subject], scored) if entry["baseline"] else None
            if gain is None:
                own[subject] = scored
            yield row | {
                "gain": gain and gain.value,
                "gain_ci_low": gain and gain.low,
                "gain_ci_high": gain and gain.high,
            }


_SCAN_TYPES = ("scanwise", "cnn")
# Without a limit, the baseline of a network that streams its data would not fit in memory.
_LINEAR = {"classifier": "lda", "max_scans": 4000}


def _options(plan: Plan, method: str) -> MethodOptions:
    return plan.config.methods[plan.methods[method]]


def _scan_methods(plan: Plan) -> list[str]:
    return [method for method in plan.methods if _options(plan, method).type in _SCAN_TYPES]


def baselines(plan: Plan, method: str) -> dict[str, MethodOptions]:
    """What is decoded beside the method, on the same voxels, by its name in files and tables."""
    own, wanted = _options(plan, method), plan.config.label_shift.baselines
    if own.type not in _SCAN_TYPES or wanted == "none":
        return {}
    shift_s = own.params.get("shift_s", "optimal")
    found = {}
    if shift_s != 0 and (own.type != "cnn" or wanted == "all"):
        found["zero"] = replace(own, params=own.params | {"shift_s": 0.0})
    if own.type == "cnn":
        found["linear"] = MethodOptions("scanwise", own.features, _LINEAR | {"shift_s": shift_s})
        if shift_s != 0:
            found["linearzero"] = replace(found["linear"], params=_LINEAR | {"shift_s": 0.0})
    return found


def _twin(plan: Plan, options: MethodOptions) -> str | None:
    """A method of the user's that is the same as this baseline, which then needs no job."""
    params = decoder_class(options.type)(**options.params).get_params()
    for method in plan.methods:
        other = _options(plan, method)
        same_kind = (other.type, other.features) == (options.type, options.features)
        if same_kind and plan.decoders[method].get_params() == params:
            return method
    return None


def baseline_name(wildcards: Wildcards) -> str:
    """A baseline job's name for `settings`."""
    return f"{wildcards.method}-{wildcards.baseline}"


def baseline_decoder(plan: Plan, wildcards: Wildcards) -> Any:
    options = baselines(plan, wildcards.method)[wildcards.baseline]
    return decoder_class(options.type)(**options.params)


def baseline_inputs(plan: Plan, wildcards: Wildcards, prepared: dict[str, Any]) -> dict[str, Any]:
    """Those of the method's `prepared` files that its baseline uses."""
    needs_shift = baseline_decoder(plan, wildcards).needs_shift
    return {name: path for name, path in prepared.items() if name != "shift" or needs_shift}


def baseline_parts(plan: Plan, wildcards: Wildcards, suffix: str) -> list[str]:
    w = wildcards
    parts = plan.parts(w.unit) if baseline_decoder(plan, w).is_heavy else ["1of1"]
    name = f"baseline-{w.baseline}_{suffix}"
    return [plan.layout.of_part(name, w.unit, w.roi, w.method, p, "label_shift") for p in parts]


def baseline_minutes(plan: Plan, wildcards: Wildcards, attempt: int) -> int:
    decoder = baseline_decoder(plan, wildcards)
    return scan_resources.method_runtime_min(plan, decoder, wildcards.unit, attempt)


def baseline_memory_mb(plan: Plan, wildcards: Wildcards, attempt: int) -> int:
    decoder = baseline_decoder(plan, wildcards)
    return scan_resources.method_memory_mb(plan, decoder, wildcards.unit, attempt)


def baseline_gpus(plan: Plan, wildcards: Wildcards) -> int:
    return int(baseline_decoder(plan, wildcards).wants_gpu)


def _compared(plan: Plan) -> list[tuple[dict[str, str], str]]:
    """Each result that is scored: its columns in the table, and the start of its files' names."""
    found, layout = [], plan.layout
    for method in _scan_methods(plan):
        twins = {name: _twin(plan, each) for name, each in baselines(plan, method).items()}
        for unit in plan.units:
            for roi, roi_name in plan.rois.items():
                about = {"roi": roi_name, "method": plan.methods[method]}
                stem = layout.of_method("", unit, roi, method)
                found.append((about | {"baseline": "", "same_as": ""}, stem))
                for name, twin in twins.items():
                    stem = layout.of_method(f"baseline-{name}_", unit, roi, method, "label_shift")
                    if twin:
                        stem = layout.of_method("", unit, roi, twin)
                    same_as = plan.methods[twin] if twin else ""
                    found.append((about | {"baseline": name, "same_as": same_as}, stem))
    return found


def compared_files(plan: Plan, suffix: str) -> list[str]:
    return [stem + suffix for _, stem in _compared(plan)]


def _baseline(plan: Plan, name: str) -> Method:
    method, baseline = name.split("-")
    return plan.method_of(plan.methods[method], baselines(plan, method)[baseline])


def _entries(plan: Plan, _: str) -> list[dict[str, str]]:
    return [entry for entry, _ in _compared(plan)]


STAGE = Stage(
    needs_whole_rois=True,
    settings={"shift_baseline": _baseline, "shift_scores": _entries},
    unit_targets=lambda plan: (
        compared_files(plan, "predictions.csv") + compared_files(plan, "details")
    ),
    study_targets=lambda plan: (
        [plan.layout.top("label_shift_scores.csv")] * bool(_scan_methods(plan))
    ),
)
