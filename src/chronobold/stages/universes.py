"""A multiverse's jobs. One cleans a unit's runs in each way, and scores all the specifications.

Each cleaning goes through the code of the ordinary stages, in a folder that is deleted after it.
"""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from chronobold.cleaning.images import LoadedImage
from chronobold.cleaning.run import RawRun, clean_raw, read_run
from chronobold.core.arrays import Row
from chronobold.core.cleaning_options import CensorOptions, PreprocessOptions
from chronobold.core.runs import RunKey
from chronobold.core.space import Space
from chronobold.datasets.bids.events import load_events
from chronobold.datasets.options import SourceFiles
from chronobold.datasets.rois import RoiOptions
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.inference import Inference, SubjectScore
from chronobold.evaluation.multiverse import curve_test, specification_scores, specification_tests
from chronobold.evaluation.over_subjects import with_holm
from chronobold.evaluation.places import Part, for_many_fits
from chronobold.evaluation.significance import ALPHA
from chronobold.evaluation.study import Method, Study
from chronobold.io.formats import kind_of
from chronobold.io.layout import SERIES, run_file, run_files
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.folds import FoldSettings, write_folds
from chronobold.stages.forking import forked_map
from chronobold.stages.ingest import IngestSettings, ingest_runs
from chronobold.stages.inputs import load_series, study_in
from chronobold.stages.job import noting
from chronobold.stages.preprocess import save_run
from chronobold.stages.rois import build_roi, read_brain
from chronobold.stages.tasks import read_designs
from chronobold.stages.variables import RunTables


@dataclass(frozen=True)
class Universe:
    """One cleaning, and by their numbers the methods of the specifications that have it."""

    cleaning: PreprocessOptions
    methods: Mapping[int, Method]
    #: Whether it is the analysis's own, whose runs are stored.
    is_stored: bool


@dataclass(frozen=True)
class NamedRoi:
    name: str
    options: RoiOptions
    mask_names: Sequence[str]


@dataclass(frozen=True)
class Exploring:
    """The settings of a unit's job. `sources` and `tables` have an entry for each of its runs."""

    universes: Sequence[Universe]
    rois: Sequence[NamedRoi]
    sources: Sequence[SourceFiles]
    tables: Sequence[RunTables]
    folds: FoldSettings
    relabeller: Relabeller
    permutations: int


class _Inputs(Protocol):
    ingested: Sequence[str]
    cleaned: Sequence[str]
    folds: str
    trials: str
    #: For each ROI, the map of its localiser, if it has one.
    t_maps: Sequence[str]


@dataclass
class _Scratch:
    """One cleaning's files, named as the stages' inputs and outputs are."""

    ingested: Sequence[str]
    cleaned: Sequence[str]
    folds: str
    trials: str
    design: str


def _censoring(options: PreprocessOptions) -> CensorOptions:
    return CensorOptions(**{f.name: getattr(options, f.name) for f in fields(CensorOptions)})


def _reading(options: PreprocessOptions) -> tuple[float | None, CensorOptions]:
    """All that the voxels' raw series depend on."""
    return options.smoothing_fwhm_mm, _censoring(options)


class _Unit:
    """The unit's runs, each read once for all the cleanings that are not stored."""

    def __init__(self, keys: Sequence[RunKey], settings: Exploring, n_jobs: int) -> None:
        self.keys, self.settings = keys, settings
        self._ways = {
            _reading(u.cleaning): u.cleaning for u in settings.universes if not u.is_stored
        }
        self._raw = list(forked_map(self._read, settings.sources if self._ways else (), n_jobs))

    def _read(self, files: SourceFiles) -> dict[object, RawRun]:
        image = LoadedImage.of(files.bold) if kind_of(files.bold) == "volume" else None
        return {way: read_run(files, options, image=image) for way, options in self._ways.items()}

    def cleaned(self, options: PreprocessOptions, root: str) -> _Scratch:
        """The files that the stages up to the folds would write with these `options`."""
        keys, settings = self.keys, self.settings
        folders = {key.subject: f"{root}/sub-{key.subject}" for key in keys}
        ingesting = IngestSettings(settings.folds.events, _censoring(options))
        for subject, folder in folders.items():
            pairs = zip(keys, settings.sources, strict=True)
            ingest_runs(
                {k.name: each for k, each in pairs if k.subject == subject}, ingesting, folder
            )
        for key, raw in zip(keys, self._raw, strict=True):
            folder = folders[key.subject]
            events = load_events(run_file(folder, key.name, "events.csv"))
            run = clean_raw(raw[_reading(options)].copy(), options, events)
            save_run(run, Path(folder), key.name, save_4d=False)
        tables = (f"{root}/{name}.csv" for name in ("folds", "trials", "design"))
        files = _Scratch(list(folders.values()), list(folders.values()), *tables)
        write_folds(
            "multiverse", keys, settings.tables, files, settings.folds, files, is_quiet=True
        )
        return files

    def study(self, files: _Inputs | _Scratch, roi: NamedRoi, t_map: str) -> Study:
        brain = read_brain(run_files(files.cleaned, self.keys, SERIES))
        found = build_roi(roi.name, roi.options, brain, t_map, roi.mask_names)
        space = Space.of(found.regions > 0, found.grid)
        space = replace(
            space, regions=found.regions[space.inside] - 1, region_names=tuple(found.names)
        )
        return study_in(space, load_series(files.cleaned, self.keys, space), files, self.keys)


def _rows(study: Study, roi: str, universe: Universe, settings: Exploring) -> list[Row]:
    count, rows = settings.permutations, []
    relabellings = settings.relabeller.of(study) if count else []
    study = for_many_fits(Part(roi, study)).study if count else study
    found = specification_scores(study, list(universe.methods.values()), relabellings, count)
    for number, scores in zip(universe.methods, found, strict=True):
        for each in scores:
            about = {"specification": number, "subject": each.subject, "roi": roi}
            about |= {"chance": each.chance}
            ends = dict(zip(("ci_low", "ci_high"), each.interval, strict=True))
            rows.append(about | {"permutation": 0, "score": each.score} | ends)
            drawn = () if each.null is None else each.null
            rows += [about | {"permutation": n, "score": s} for n, s in enumerate(drawn, 1)]
    return rows


def write_universes(
    keys: Sequence[RunKey], inputs: _Inputs, settings: Exploring, table: str, n_jobs: int = 1
) -> None:
    """A row for each specification, ROI, subject and labelling. The true labelling is number 0."""
    unit, t_maps = _Unit(keys, settings, n_jobs), iter(inputs.t_maps)
    rois = [(roi, next(t_maps) if roi.options.localiser else "") for roi in settings.rois]

    def explore(universe: Universe) -> list[Row]:
        with tempfile.TemporaryDirectory(prefix="chronobold-") as root:
            with noting(None):  # the main analysis has warned of the design and the ROIs
                files = inputs if universe.is_stored else unit.cleaned(universe.cleaning, root)
                studies = [(roi.name, unit.study(files, roi, t_map)) for roi, t_map in rois]
            return [row for name, own in studies for row in _rows(own, name, universe, settings)]

    write_csv(
        table, (row for own in forked_map(explore, settings.universes, n_jobs) for row in own)
    )


@dataclass(frozen=True)
class Curve:
    """The settings of the study's job. `specifications` has each one's cells, in their order."""

    specifications: Sequence[Row]
    inference: Inference
    lowest_score: float


class _Tables(Protocol):
    specifications: str
    subjects: str
    curve: str


def _read_scores(
    paths: Sequence[str], designs: Sequence[str]
) -> dict[tuple[str, int], list[SubjectScore]]:
    """By ROI and specification."""
    design, found = read_designs(designs), dict[tuple[str, int], list[SubjectScore]]()
    for path in paths:
        labellings: dict[tuple[str, int, str], list[Row]] = {}
        for row in read_csv(path):
            key = row["roi"], int(row["specification"]), row["subject"]
            labellings.setdefault(key, []).append(row)
        for (roi, number, subject), (true, *drawn) in labellings.items():
            score, chance, low, high = (
                float(true[name] or "nan") for name in ("score", "chance", "ci_low", "ci_high")
            )
            null = np.array([row["score"] or "nan" for row in drawn], float) if drawn else None
            tested = design[subject], null, (low, high)
            own = SubjectScore(subject, f"{number} {roi}", score, chance, *tested)
            found.setdefault((roi, number), []).append(own)
    return found


def write_curve(
    scores: Sequence[str], designs: Sequence[str], settings: Curve, out: _Tables
) -> None:
    """`p_corrected` allows for all specifications in all ROIs."""
    found, inference = _read_scores(scores, designs), settings.inference
    every = [score for own in found.values() for score in own]
    tests = specification_tests(every, inference, (settings.lowest_score, 1))
    rows, subjects, curves = [], [], []
    for roi in dict.fromkeys(roi for roi, _ in found):
        own_rows, own_scores = list[Row](), list[SubjectScore]()
        for number, cells in enumerate(settings.specifications, 1):
            own_scores += (own := found[roi, number])
            own_rows.append(cells | {"roi": roi} | tests[own[0].part])
            about = {"specification": number, "roi": roi}
            subjects += [
                about | {"subject": s.subject, "score": s.score, "chance": s.chance} for s in own
            ]
        counts: Row = {"roi": roi, "n_specifications": len(own_rows)}
        counts["n_significant"] = sum(row["p_corrected"] <= ALPHA for row in own_rows)
        curves.append(counts | curve_test(own_scores, inference))
        rows += own_rows
    write_csv(out.specifications, rows)
    write_csv(out.subjects, subjects)
    write_csv(out.curve, with_holm(curves))
