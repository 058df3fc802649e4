"""Simulating BOLD for the events of a user's BIDS dataset."""

import itertools
import os
from pathlib import Path
from typing import Any

from chronobold.errors import InputError
from chronobold.ingest.options import DatasetOptions, EventOptions
from chronobold.io.files import PathLike, atomic, write_json
from chronobold.simulate import layout
from chronobold.simulate.options import N_INFORMATIVE_REGIONS, SimulationOptions
from chronobold.simulate.real_designs import RealRun, read_designs
from chronobold.simulate.write import clear_earlier_simulation, write_runs, write_shared


def write_study_from_events(
    options: SimulationOptions,
    seed: int,
    root: PathLike,
    dataset: DatasetOptions,
    events: EventOptions,
) -> list[layout.RunFiles]:
    """Write a study with the subjects, runs, TR and events files of `dataset.bids_dir`.

    The settings in `options` that describe a design are not used. Returns the runs written.
    """
    root = os.fspath(root)
    runs = read_designs(options, dataset, events)
    _check(options, root, runs)
    clear_earlier_simulation(root)
    write_shared(options, seed, root)
    sidecar: dict[str, Any] = {"TaskName": runs[0].task}
    if len({run.design.tr_s for run in runs}) == 1:
        sidecar["RepetitionTime"] = runs[0].design.tr_s
    write_json(Path(root, f"task-{runs[0].task}_bold.json"), sidecar)

    written = []
    for index, group in itertools.groupby(runs, lambda run: run.subject_index):
        own = list(group)
        files = [layout.named_run(root, run.name, run.subject, run.session, run.run) for run in own]
        for run, target in zip(own, files, strict=True):
            with atomic(target.events) as scratch:
                scratch.write_bytes(Path(run.events).read_bytes())
        write_runs(options, seed, root, index, files, [run.design for run in own])
        written += files
    return written


def _check(options: SimulationOptions, root: str, runs: list[RealRun]) -> None:
    """Refuse what would fail only after an earlier simulation has been removed."""
    folder = Path(root).resolve()
    if any(Path(run.events).resolve().is_relative_to(folder) for run in runs):
        raise InputError(root, "It holds the events that are to be read.", "Give another folder.")
    n_subjects = max(run.subject_index for run in runs) + 1
    if options.subject_delays_s is not None and len(options.subject_delays_s) < n_subjects:
        remedy = f"Give one for each of the dataset's first {n_subjects} subjects."
        raise InputError("simulation.subject_delays_s", "There are too few delays.", remedy)
    if options.information == "coupling" and len(runs[0].design.classes) >= N_INFORMATIVE_REGIONS:
        problem = f"Coupling allows at most {N_INFORMATIVE_REGIONS - 1} classes."
        raise InputError("simulation.information", problem, "Choose fewer in events.classes.")
