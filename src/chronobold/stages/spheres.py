"""Each subject's searchlight: the jobs that share its spheres, and the one that joins them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import warn_of_data
from chronobold.core.runs import RunKey
from chronobold.core.space import Space
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.inference import Confounding, Inference, claim
from chronobold.evaluation.questions.encoding import Encoding
from chronobold.evaluation.questions.rsa import ModelFit
from chronobold.evaluation.questions.similarity import Similarity
from chronobold.evaluation.searchlight.correlations import SharedSimilarity
from chronobold.evaluation.searchlight.maps import corrected_p, search
from chronobold.evaluation.searchlight.options import OF_OWN_DECODER
from chronobold.evaluation.searchlight.scorers import (
    EachSphere,
    Linear,
    Scoring,
    SharedModelFit,
    VoxelMeans,
    fold_delays,
)
from chronobold.evaluation.searchlight.sweep import Progress, Spheres, Swept
from chronobold.evaluation.significance import ALPHA
from chronobold.evaluation.steps import Delayed
from chronobold.evaluation.study import Study
from chronobold.io.files import read_json, write_json
from chronobold.io.layout import CENTRES, LOGP, SCORE, SERIES, run_files
from chronobold.io.maps import write_map
from chronobold.io.matrices import StoredMatrix, write_matrix
from chronobold.io.surfaces import read_meshes
from chronobold.stages.inputs import StudyFiles, load_series, load_study
from chronobold.stages.job import repeat_notes
from chronobold.stages.rois import read_brain
from chronobold.stages.tasks import (
    Task,
    read_designs,
)


@dataclass(frozen=True)
class MapName:
    """One of the searchlight's maps. Of several, a `prefix` tells their files apart."""

    question: str
    method: str
    statistic: str
    prefix: str = ""
    #: Whether the `method` is an entry of `methods`, and not the searchlight's own.
    is_entry: bool = False
    biased_by: tuple[str, ...] = ()
    #: The name of a model of RSA, if there are several.
    model: str = ""

    @property
    def label(self) -> str:
        """What follows a map's name in tables, if there are several."""
        if not self.prefix:
            return ""
        names = self.question, self.method * self.is_entry, self.model
        return f" ({', '.join(filter(None, names))})"


@dataclass(frozen=True)
class Searching:
    """The settings of the jobs that score a unit's spheres.

    `linear` names the searchlight's own decoder, if that takes the tasks of decoding.
    """

    unit: str
    tasks: Sequence[Task]
    radius_mm: float
    has_roi: bool
    mesh: str | None
    permutations: int
    relabeller: Relabeller
    linear: str | None
    delay_s: float | Literal["learnt"]


@dataclass(frozen=True)
class Joining:
    maps: Sequence[MapName]
    radius_mm: float
    inference: Inference


class _PartOutputs(Protocol):
    scores: str
    maxima: str
    about: str


class _PartInputs(Protocol):
    scores: Sequence[str]
    maxima: Sequence[str]
    about: Sequence[str]
    notes: Sequence[str]
    cleaned: Sequence[str]
    design: str


def stem(folder: str, suffix: str) -> str:
    """Of a file in a unit's folder of maps."""
    return f"{folder}/{Path(folder).parent.name}_{suffix}"


def _brain(files: StudyFiles, keys: Sequence[RunKey], roi: Space | None) -> Space:
    """What all runs have, and whatever else they recorded of the `roi`."""
    brain = read_brain(run_files(files.cleaned, keys, SERIES))
    return Space.of(brain.common | (roi.inside if roi else False), brain.grid)


def _in_brain(
    files: StudyFiles, keys: Sequence[RunKey], has_roi: bool
) -> tuple[Study, Array | None]:
    """The study in every place that a sphere may reach, and which of those are centres."""
    study = load_study(files, keys)
    space = _brain(files, keys, study.space if has_roi else None)
    centres = study.space.inside[space.inside] if has_roi else None
    pairs = zip(study.runs, load_series(files.cleaned, keys, space), strict=True)
    return replace(study, runs=[run.with_series(series, space) for run, series in pairs]), centres


def _scoring(task: Task, settings: Searching, delays: Mapping[int, Delayed]) -> Scoring:
    if isinstance(task.question, ModelFit):
        return SharedModelFit(task.question, task.method)
    if isinstance(task.question, Similarity):
        return SharedSimilarity(task.method)
    if isinstance(task.question, Encoding):
        return VoxelMeans(task.question, task.method)
    if settings.linear and task.name in OF_OWN_DECODER:
        return Linear(settings.linear, delays, by_pairs=task.name == "pairwise")
    return EachSphere(task.question, task.method)


def search_part(
    files: StudyFiles,
    keys: Sequence[RunKey],
    settings: Searching,
    part: str,
    out: _PartOutputs,
    n_jobs: int,
) -> None:
    """`part` reads like `2of6`. `out.scores` gets a row for each map, and one of the sizes."""
    study, centres = _in_brain(files, keys, settings.has_roi)
    space, count = study.space, settings.permutations
    number, n_parts = map(int, part.split("of"))
    meshes = read_meshes(settings.mesh, space.geometry)
    spheres = Spheres(settings.radius_mm, centres, meshes, (number - 1, n_parts))
    name = f"the searchlight of {settings.unit}" + (f" (part {number})" if n_parts > 1 else "")
    delays = fold_delays(study, settings.delay_s, centres)
    swept, confounds = [], []
    for task in settings.tasks:
        own, scoring = task.labelled(study), _scoring(task, settings, delays)
        relabellings = task.question.relabellings(own, settings.relabeller) if count else []
        for caveat in relabellings[0].caveats() if count else ():
            warn_of_data(study.target.worded(caveat))
        swept.append(search(own, scoring, spheres, relabellings, count, n_jobs, Progress(name)))
        confounds.append(sorted(set().union(*task.own_confounds(own).values())))
    rows = [*(each.scores for each in swept), swept[0].sizes]
    write_matrix(out.scores, np.array([space.unmask(r.astype(np.float32)).ravel() for r in rows]))
    # An image cannot be empty, so each row starts with a NaN.
    write_matrix(out.maxima, np.array([np.r_[np.nan, each.maxima] for each in swept]))
    write_json(out.about, {"Confounds": confounds, "Delays": [d.delay_s for d in delays.values()]})


def confounding_of(name: MapName, designs: Sequence[str], own: Sequence[str]) -> list[Confounding]:
    """Of each subject in the `designs`, with the kinds that are the question's `own`."""
    return [each.of_question(name.biased_by, own) for each in read_designs(designs).values()]


def join_parts(files: _PartInputs, keys: Sequence[RunKey], settings: Joining, folder: str) -> None:
    repeat_notes(files.notes)
    geometry = read_brain(run_files(files.cleaned, keys, SERIES)[:1]).grid
    total = sum(StoredMatrix(path)[:].astype(float) for path in files.scores)
    *scores, sizes = np.reshape(total, (-1, *geometry.shape))
    maxima = np.max([StoredMatrix(path)[:][:, 1:] for path in files.maxima], axis=0)
    space, found = Space.of(sizes > 0, geometry), read_json(files.about[0])
    sizes, count = sizes[space.inside], maxima.shape[1]
    if np.median(sizes) == 1:
        warn_of_data(
            f"Most of the searchlight's spheres hold only their centre: the {geometry.noun} lie "
            "further apart than `searchlight.radius_mm`."
        )
    if count and 1 / (count + 1) > ALPHA:
        warn_of_data(f"With fewer than 19 relabellings, no sphere's p-value can reach {ALPHA}.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_map(stem(folder, CENTRES), np.ones(len(sizes)), space)
    for index, name in enumerate(settings.maps):
        swept, own = (
            Swept(scores[index][space.inside], sizes, maxima[index]),
            found["Confounds"][index],
        )
        allowed = claim(
            confounding_of(name, [files.design], own),
            is_permuted=bool(count) and settings.inference.is_auto,
            are_independent=False,
        )
        write_map(stem(folder, name.prefix + SCORE), swept.scores, space)
        if count:
            logp = np.log10(1 / corrected_p(swept)) * allowed.is_supported
            write_map(stem(folder, name.prefix + LOGP), logp, space)
        about = {
            "Question": name.question,
            "Score": name.statistic,
            "Method": name.method,
            "IsEntryOfMethods": name.is_entry,
            "Prefix": name.prefix,
            "Label": name.label,
            "RadiusMm": settings.radius_mm,
            "Centres": len(sizes),
            "MedianSphereSize": float(np.median(sizes)),
            "Permutations": count,
            "OwnConfounds": own,
            "SupportsClaim": allowed.is_supported,
        }
        if name.question in OF_OWN_DECODER and not name.is_entry:
            about["DelaysS"] = found["Delays"]
        write_json(stem(folder, f"{name.prefix}{SCORE}.json"), about)
