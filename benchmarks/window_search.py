"""The window search: its speed, what it finds in simulated data, and the Haxby slice."""

import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.svm import SVC, LinearSVC
from threadpoolctl import threadpool_limits

from benchmarks._common import REAL_DATA, haxby_config, print_table
from benchmarks._workflow import command_for
from chronobold.core.runs import Run
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.subject import simulate_subject
from chronobold.io.results import read_csv
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, select
from chronobold.methods.windows.search import lagged
from chronobold.methods.windows.window_search import WindowSearch

# The design of Choupan et al.
DESIGN = SimulationOptions(
    n_runs=6,
    n_trials=20,
    classes=["face", "house"],
    duration_s=0.5,
    intervals_s=[24.5, 25.5, 26.5],
    tr_s=0.568,
    n_non_steady_scans=0,
)
RANGE_S = (0.568, 25.56)


def simulate(seed, n_voxels, **options):
    subject = simulate_subject(replace(DESIGN, **options), seed, n_voxels=n_voxels)
    runs = [
        Run.from_arrays(
            run.series,
            run.design.tr_s,
            run.design.onsets,
            run.design.durations,
            start_time_s=run.design.start_time_s,
        )
        for run in subject.runs
    ]
    return runs, [run.design.class_indices for run in subject.runs], subject.truth


def speed(quick):
    """One split: 100 training and 20 test trials of 115 voxels."""
    runs, labels, _ = simulate(0, 115)
    codes = np.concatenate(labels[1:])
    search = WindowSearch(range_s=RANGE_S, step_s=6 if quick else None).search(runs)

    def ours():
        return [scores.argmax(axis=1) for scores in search.scores(runs[1:], codes, runs[:1])]

    # The loops are not charged for sampling the scans, nor for scaling them.
    by_lag = lagged(runs, search.grid.lags_s).explicit().reshape(120, 45, -1).astype(float)
    by_lag -= by_lag[20:].mean(axis=0)
    variances = by_lag[20:].var(axis=0).mean(axis=1)

    def loop(model):
        for start, stop in search.grid.bounds:
            samples = by_lag[:, start:stop].reshape(120, -1)
            model.set_params(C=1 / variances[start:stop].mean())  # the same as scaling
            yield model.fit(samples[20:], codes).predict(samples[:20])

    ours()  # imports
    searches = {
        "running-sum kernels": ours,
        "loop over `SVC`": lambda: list(loop(SVC(kernel="linear"))),
        "loop over `LinearSVC`": lambda: list(loop(LinearSVC(random_state=0))),
    }
    first = None
    for name, run in searches.items():
        began = time.process_time()
        predictions = np.array(run())
        seconds = time.process_time() - began
        first = first or (seconds, predictions)
        same = f"{(predictions == first[1]).sum()} of {predictions.size}"
        yield name, len(predictions), seconds, seconds / first[0], same


def peak_s(decoder):
    return max(decoder.tables()["influence"], key=lambda row: row["influence"])["lag_s"]


def planted(quick):
    """Information from 4 to 10 s only, as a half sine, in 30% of 500 voxels. The TR is 1 s."""
    times = np.linspace(4, 10, 601)
    energy = np.sin(np.pi * (times - 4) / 6) ** 2
    for seed in range(1 if quick else 8):
        runs, labels, truth = simulate(seed, 500, information="window", tr_s=1.0, n_runs=5)
        decoder = WindowSearch(range_s=(0, 24), step_s=4 if quick else None).fit(runs, labels)
        start, end = decoder.window_s_
        covered = energy[(times > start - 0.5) & (times < end + 0.5)].sum() / energy.sum()
        options = FeatureOptions(method="forest", n_voxels=25, n_trees=20 if quick else 1000)
        kept = select(options, runs, labels, EstimateCache()).chosen > 0
        found = f"{truth.informative[kept].sum()} of 25"
        yield seed, f"{start:g} to {end:g}", covered, peak_s(decoder), found


def noise(quick):
    """No class signal in 1,000 voxels. The TR is 2 s, and the 66 windows span 0 to 22 s."""
    found = {"all": [], "top 20 by ANOVA": []}
    for seed in range(1 if quick else 8):
        runs, labels, _ = simulate(seed, 1000, signal=0, tr_s=2.0)
        estimates = EstimateCache()
        for left_out in range(2 if quick else 6):
            others = [index for index in range(6) if index != left_out]
            codes = [labels[index] for index in others]
            options = FeatureOptions(n_voxels=20)
            kept = select(options, [runs[i] for i in others], codes, estimates).chosen > 0
            selected = [run.with_series(run.data[:, kept]) for run in runs]
            for rows, seen in zip(found.values(), (runs, selected), strict=True):
                training, test = [seen[index] for index in others], seen[left_out]
                decoder = WindowSearch(range_s=(0, 22)).fit(training, codes)
                scores = decoder.search(training).scores(training, np.concatenate(codes), [test])
                rows.append(
                    [
                        np.mean(decoder.predict(test) == labels[left_out]),
                        max(np.mean(each.argmax(axis=1) == labels[left_out]) for each in scores),
                        decoder.tables()["chosen"][0]["inner_balanced_accuracy"],
                        4 <= peak_s(decoder) <= 6,
                    ]
                )
    for name, rows in found.items():
        yield name, len(rows), *np.mean(rows, axis=0).tolist()


def haxby():
    """The real workflow, from the images up to the table that is named."""
    selector = {"method": "forest", "n_voxels": 50}
    config = haxby_config({"window_search": {}})
    more = {
        "single_scan": {},
        "average, top 50": {"type": "average", "features": selector},
        "average with SVM, top 50": {"type": "average", "classifier": "svm", "features": selector},
        "time_domain": {"sweep_lengths_s": [2.5, 5, 7.5, 10, 20]},
    }
    with tempfile.TemporaryDirectory() as folder:

        def make(*tables):
            targets = (f"results/{table}.csv" for table in tables)
            command = command_for(Path(folder), config, *targets, cores=1)
            subprocess.run(command, cwd=folder, check=True, capture_output=True)

        def show(table, *columns):
            rows = read_csv(Path(folder, "results", f"{table}.csv"))
            print_table(
                columns, ([r[columns[0]], *(float(r[c]) for c in columns[1:])] for r in rows)
            )

        before = os.times()
        make("exploratory_windows")
        _, _, user, system, elapsed = np.subtract(os.times(), before).tolist()
        print_table(["window_search: CPU (s)", "Wall clock (s)"], [[user + system, elapsed]])
        config["methods"] |= more
        make("summary", "exploratory_windows", "exploratory_sweep")
        show("summary", "method", "accuracy")
        show("exploratory_windows", "method", "n_windows", "best_on_test_accuracy", "gap")
        show("windows", "method", "fold", "start_s", "end_s")
        show("exploratory_sweep", "length_s", "accuracy")


def main(quick):
    tables = {
        speed: ["Search", "Windows", "CPU (s)", "Ratio", "Same predictions"],
        planted: ["Seed", "Window (s)", "Energy covered", "Influence peak (s)", "Planted voxels"],
        noise: ["Voxels", "Folds", "Nested", "Best on test", "Inner", "Influence peak at 4 to 6 s"],
    }
    with threadpool_limits(1):
        for rows, header in tables.items():
            print(f"Simulated. {rows.__doc__}\n")
            print_table(header, rows(quick))
    if not quick and (REAL_DATA / "haxby").is_dir():
        print(f"The Haxby slice. {haxby.__doc__}\n")
        haxby()
