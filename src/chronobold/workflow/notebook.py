"""A study's cleaned runs, for work in Python."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from chronobold.core.errors import DataWarning, InputError, suggestion
from chronobold.core.runs import Run, share_kernel
from chronobold.datasets.bids.tree import matching_labels
from chronobold.io.files import PathLike, write_text
from chronobold.io.layout import GROUP, slug
from chronobold.stages.inputs import load_study
from chronobold.stages.plan import Plan
from chronobold.workflow.hosting import snakefile
from chronobold.workflow.loading import check_config, read_configs
from chronobold.workflow.planning import make_plan

if TYPE_CHECKING:
    from pandas import DataFrame


def load_runs(
    config: PathLike | Mapping[str, Any],
    subject: str,
    roi: str | None = None,
    *,
    analysis: str | None = None,
) -> tuple[list[Run], list["DataFrame"]]:
    """A subject's runs as the workflow's decoders get them, and each run's table of trials.

    What the config's `output_dir` lacks, or holds from other settings, is made there first: this
    subject's cleaned runs, ROI and folds. Nothing is decoded.

    Parameters
    ----------
    config : str, path or dict
        A config file, such as the `config_used.yaml` among a study's results, or its settings.
    subject : str
        The participant's label, such as "01" or "sub-01".
    roi : str, optional
        The name of one of the config's `rois`. It is needed only where there are several.
    analysis : str, optional
        The name of one of the config's `analyses`. It is needed only where there are several.

    Returns
    -------
    runs : list of Run
        The runs that have a trial, each with a series of shape (scans, the ROI's features).
    trials : list of pandas.DataFrame
        For each run, a row for each of its `trials`: `subject`, `session`, `task`, `run`,
        `onset` and `duration` in seconds, `label`, and the columns in `events.keep`.

    Examples
    --------
    >>> import chronobold as cb
    >>> runs, trials = cb.load_runs("results/config_used.yaml", "01")  # doctest: +SKIP
    >>> cb.cross_validate(cb.LSS(), runs, [each["label"] for each in trials])  # doctest: +SKIP
    """
    is_given = isinstance(config, Mapping)
    settings = dict(config) if isinstance(config, Mapping) else read_configs([config])
    settings = json.loads(json.dumps(settings, default=os.fspath))
    study = make_plan(check_config(settings, "the config" if is_given else str(config)))
    plan = study
    if study.analyses or analysis:
        plan = study.analyses[_chosen("analysis", analysis, list(study.analyses))]
    name = slug(_chosen("roi", roi, list(plan.all_rois.values())))
    subjects = plan.inventory.subjects
    found = matching_labels("sub", str(subject), subjects)
    label = _chosen("subject", found[0] if len(found) == 1 else str(subject), subjects)
    for message in plan.inventory.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    unit = GROUP if plan.units == [GROUP] else f"sub-{label}"
    files = plan.study_files(unit, name)
    _make(settings, [*files["cleaned"], files["trials"], files["regions"]], study.layout.root)
    return _loaded(plan, unit, label, SimpleNamespace(**files))


def _chosen(what: str, name: str | None, known: list[str]) -> str:
    if name in known or (name is None and len(known) == 1):
        return name or known[0]
    problem = f"The study has no {what} '{name}'." if name else "The config has several."
    raise InputError(what, problem, suggestion(name or "", known) if known else "Leave it out.")


def _make(settings: dict[str, Any], targets: list[str], root: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_text(path := os.path.join(scratch, "config.json"), json.dumps(settings))
        command = [sys.executable, "-m", "snakemake", "--cores", "all", "--configfile", path]
        command += ["--snakefile", snakefile(), "--nolock", "--", *targets]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        lines = done.stderr.splitlines()
        told = [line.strip() for line in lines if line.startswith(("  Problem:", "  Remedy:"))]
        problem = "The runs could not be prepared.\n" + "\n".join(told or lines[-20:])
        raise InputError(root, problem, "Correct that. The jobs' logs are in its folder `logs`.")


def _loaded(plan: Plan, unit: str, subject: str, files: Any) -> tuple[list[Run], list["DataFrame"]]:
    import pandas as pd

    study = load_study(files, plan.run_keys(unit))
    runs, tables = [], []
    for key, run, labels, kept in zip(
        study.keys, study.runs, study.labels, study.columns, strict=True
    ):
        if key.subject != subject or not len(labels):
            continue
        about = {"subject": key.subject, "session": key.session, "task": key.task, "run": key.run}
        timing = {"onset": run.trials.onsets, "duration": run.trials.durations, "label": labels}
        own = pd.DataFrame(kept).drop(columns="task")
        tables.append(pd.DataFrame(about | timing).join(own))
        runs.append(replace(run, series=np.array(run.data)))
    for column in own:  # numbers, if they are that in every run
        cells = [table[column].mask(table[column].isin(["", "n/a"])) for table in tables]
        is_number = all(pd.to_numeric(c, errors="coerce").count() == c.count() for c in cells)
        for table, values in zip(tables, cells, strict=True):
            table[column] = pd.to_numeric(values) if is_number else values
    return share_kernel(runs), tables
