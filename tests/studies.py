"""Small studies in memory, and cross-validation over them as the workflow does it."""

from dataclasses import replace

import nibabel
import numpy as np

from chronobold.core.folds import Fold
from chronobold.core.runs import Events, Run, RunKey, Space, share_kernel
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.subject import simulate_subject
from chronobold.evaluation.schemes import CvOptions, Trial, assign_roles
from chronobold.evaluation.study import Method, Study
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.decode import StoredFiles, decode
from chronobold.stages.features import Selector, write_features


def box_space(shape=(4, 4, 4), n_regions=4):
    count = int(np.prod(shape))
    names = tuple(f"region{index}" for index in range(n_regions))
    regions = np.arange(count) * n_regions // count
    return Space(np.ones(shape, bool), np.diag([3.0, 3, 3, 1]), regions, names)


def simulated_runs(seed=0, subject=0, shape=(4, 4, 4), designs=None, **options):
    """Cleaned runs on a small box of voxels, their labels, and the ground truth."""
    settings = SimulationOptions(**{"n_subjects": subject + 1} | options)
    simulated = simulate_subject(settings, seed, subject, designs, int(np.prod(shape)))
    runs, labels = [], []
    for each in simulated.runs:
        design, decoded = each.design, each.design.class_indices >= 0
        names = np.asarray(design.labels)
        events = Events(design.onsets, design.durations, names)
        run = Run.from_arrays(
            each.series,
            design.tr_s,
            events.onsets[decoded],
            events.durations[decoded],
            start_time_s=design.start_time_s,
            kept=np.arange(design.n_scans) >= settings.n_non_steady_scans,
            nuisance=events[~decoded],
            subject=f"{subject + 1:02d}",
            space=box_space(shape),
        )
        runs.append(run)
        labels.append((names if design.values is None else design.values)[decoded])
    return runs, labels, simulated.truth


def haxby_runs(real_data, **cleaning):
    """The Haxby slice as blocks, cleaned as in the reference set-up."""
    runs, labels = [], []
    for number in range(1, 13):
        name = "sub-1/func/sub-1_task-objectviewing_run-{}_"
        stem = f"{real_data}/haxby/derivatives/preproc/{name.format(number)}space-T1w_desc-"
        mask = nibabel.load(stem + "brain_mask.nii.gz")
        inside = mask.get_fdata() > 0
        series = nibabel.load(stem + "preproc_bold.nii.gz").get_fdata()[inside].T
        path = f"{real_data}/haxby/{name.format(f'{number:02d}')}events.tsv"
        blocks = read_events(path, EventOptions(merge_gap_s=2))
        timing = [e.onset for e in blocks], [e.duration for e in blocks]
        space = Space(inside, mask.affine)
        runs.append(Run.from_arrays(series, 2.5, *timing, space=space, **cleaning))
        labels.append(np.array([e.label for e in blocks]))
    return runs, labels


def make_study(runs, labels, **cv):
    """Runs are numbered in order; each subject's first half is one session, the rest another."""
    keys = []
    for index, run in enumerate(runs):
        own = [i for i, other in enumerate(runs) if other.subject == run.subject]
        number, subject = own.index(index) + 1, run.subject or "01"
        session = "a" if number <= len(own) / 2 else "b"
        keys.append(
            RunKey(f"sub-{subject}_ses-{session}_run-{number}", subject, session, str(number))
        )
    trials = [
        Trial(index, *trial)
        for index, run in enumerate(runs)
        for trial in zip(run.trials.onsets, run.trials.durations, labels[index], strict=True)
    ]
    options, edges = CvOptions(**cv), np.cumsum([len(run.trials) for run in runs])[:-1]
    folds = [
        Fold(
            index,
            np.split(np.array(roles) == "train", edges),
            np.split(np.array(roles) == "test", edges),
            options.gap_s if options.is_within_run else None,
        )
        for index, roles in enumerate(assign_roles("study", keys, trials, options))
    ]
    return Study(keys, share_kernel(runs), list(labels), folds)


def run_method(study, kind, folder, features=None, folds=None, **params):
    """The outcome of the features job and the decoding job, for the first `folds` folds."""
    study = replace(study, folds=study.folds[:folds])
    options = FeatureOptions(**features or {"method": "none"})
    chosen = None
    if options.learns_from_labels:
        chosen = f"{folder}/chosen.nii.gz"
        write_features(
            study, Selector(options, 0), 1, f"{folder}/scores.nii.gz", chosen, f"{folder}/f.csv"
        )
    method = Method(kind, METHODS[kind], params, options)
    return decode(study, method, "roi", StoredFiles(study.space, chosen), study.folds)


def accuracy(outcome):
    return np.mean([row["true"] == row["predicted"] for row in outcome.predictions])
