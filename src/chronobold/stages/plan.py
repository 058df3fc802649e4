"""The plan that the rules consult: units, runs, ROIs, selectors and methods."""

import itertools
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from chronobold.core.runs import RunKey
from chronobold.core.space import KINDS
from chronobold.datasets.bids.derivatives import find_mesh
from chronobold.datasets.inventory import Inventory
from chronobold.datasets.options import RunSource
from chronobold.datasets.rois import RoiOptions
from chronobold.datasets.simulate.layout import derivatives_dir
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.crossing import MOST_PARTS
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.places import Place
from chronobold.evaluation.relabelling import Scheme
from chronobold.evaluation.schemes import count_units
from chronobold.evaluation.study import Method, MethodOptions
from chronobold.io.layout import GROUP, MEAN, OutputLayout, resolved, run_file, selector_name, slug
from chronobold.methods.base import Decoder
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import decoder_class, decoder_path
from chronobold.stages.config import Config, full_settings

_MAX_PARTS = 50


@dataclass(eq=False)
class Plan:
    """One analysis, laid out on its dataset. It is all that a stage knows of the study.

    `rois` and `methods` map the slugs in file names to the user's names. A config with `analyses`
    gives a plan for the cleaning that they have in common, and one for each of them.
    """

    config: Config
    inventory: Inventory
    layout: OutputLayout
    bids_dir: str
    #: Where cluster jobs find the inventory.
    saved: str
    #: Whether jobs write the dataset, by downloading or simulating it, and whether they download.
    makes_dataset: bool = False
    downloads: bool = False
    #: That of one of several analyses.
    name: str = ""
    analyses: dict[str, "Plan"] = field(default_factory=dict)
    #: By their folders' names, the cleanings of the analyses that set `preprocess`.
    cleanings: dict[str, "Plan"] = field(default_factory=dict)
    #: By the ROI's slug, a plan whose runs and events are its localiser's.
    localisers: dict[str, "Plan"] = field(default_factory=dict)

    @cached_property
    def all_rois(self) -> dict[str, str]:
        return {slug(name): name for name in self.config.rois}

    @cached_property
    def atlases(self) -> dict[str, str]:
        """The ROIs that are scored region by region."""
        return {roi: name for roi, name in self.all_rois.items() if self.config.rois[name].each}

    @cached_property
    def rois(self) -> dict[str, str]:
        """The ROIs that are scored whole."""
        return {roi: name for roi, name in self.all_rois.items() if roi not in self.atlases}

    @cached_property
    def methods(self) -> dict[str, str]:
        """Those that decode in the ROIs."""
        return {slug(name): name for name in self.config.methods if self.config.decode}

    @property
    def plain_methods(self) -> tuple[str, ...]:
        """The types that a question may name without an entry in `methods`."""
        if self.config.first_level.tool:
            return ("pattern",)
        return ("lss", "lsa", *(() if self.config.events.pool else ("average", "spatiotemporal")))

    @property
    def predicts_labels(self) -> bool:
        """Whether anything learns the analysis's labels from the folds."""
        config, asked = self.config, {"decode", "pairwise"}
        in_spheres = config.searchlight.enabled and asked & set(config.searchlight.asked)
        over_time = config.timecourse.enabled and asked & set(config.timecourse.questions)
        return bool(config.decode or config.pairwise.enabled or in_spheres or over_time)

    @cached_property
    def selectors(self) -> dict[str, FeatureOptions]:
        methods = self.config.methods.values()
        return {selector_name(method.features): method.features for method in methods}

    @property
    def each_analysis(self) -> list["Plan"]:
        return list(self.analyses.values()) or [self]

    def found(self) -> str:
        """What will be decoded, in a sentence."""
        runs = {
            run.name: run.subject
            for plan in self.each_analysis
            for unit in plan.units
            for run in plan.runs(unit)
        }
        counts = {"subject": len(set(runs.values())), "run": len(runs)}
        subjects, n_runs = (f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items())
        source = "a simulated study" if self.inventory.simulated else self.bids_dir
        return f"Found {subjects} with {n_runs} in {source}."

    def save(self) -> None:
        """Every cluster job reads the Snakefile again; this spares each the survey."""
        self.inventory.save(self.saved)
        for plan in (*self.analyses.values(), *self.cleanings.values(), *self.localisers.values()):
            plan.save()

    @cached_property
    def units(self) -> list[str]:
        if self.config.cv.scheme == "subject":
            return [GROUP]
        return [f"sub-{subject}" for subject in self.inventory.subjects]

    @property
    def kind(self) -> str:
        """That of the runs' geometry, such as "volume"."""
        return self.inventory.kind

    @property
    def map_extension(self) -> str:
        """How the files of maps and ROIs end."""
        return KINDS[self.kind].extension

    def mesh(self, unit: str) -> str | None:
        """The surface of the unit's vertices, as `read_meshes` takes it, if there is one."""
        if self.kind not in ("surface", "grayordinates"):
            return None
        run, given = self.runs(unit)[0], self.config.mesh
        return self.resolve(given, run.subject) if given else find_mesh(run.bold)

    def settings_in_force(self) -> dict[str, Any]:
        """The config with every default written out."""
        config = full_settings(self.config)
        config["preprocess"]["confounds"] = self.inventory.confounds
        return config

    def subjects(self, unit: str) -> list[str]:
        return self.inventory.subjects if unit == GROUP else [unit.removeprefix("sub-")]

    def runs(self, unit: str) -> list[RunSource]:
        return [run for subject in self.subjects(unit) for run in self.inventory.runs(subject)]

    def run_keys(self, unit: str) -> list[RunKey]:
        return [RunKey(run.name, run.subject, run.session, run.run) for run in self.runs(unit)]

    def run_folders(self, stage: str, unit: str) -> list[str]:
        """A stage's folder of runs, for each of the unit's subjects."""
        return [self.layout.of_runs(stage, f"sub-{subject}") for subject in self.subjects(unit)]

    def study_files(self, unit: str, roi: str) -> dict[str, Any]:
        """What `load_study` reads."""
        return {
            "cleaned": self.run_folders("preprocess", unit),
            "folds": self.layout.of_unit("folds", "folds.csv", unit),
            "trials": self.layout.of_unit("folds", "trials.csv", unit),
            "regions": self.layout.of_roi("rois", "dseg" + self.map_extension, unit, roi),
            "region_names": self.layout.of_roi("rois", "dseg.csv", unit, roi),
        }

    def mean_image(self, unit: str) -> str:
        """That of the unit's first run."""
        folder = self.run_folders("preprocess", unit)[0]
        return run_file(folder, self.runs(unit)[0].name, MEAN + self.map_extension)

    def resolve(self, path: str, subject: str) -> str:
        """A path from the config, with its placeholders filled in."""
        derivatives = self.config.derivatives_dir or derivatives_dir(self.bids_dir)
        return resolved(path, subject, self.bids_dir, derivatives)

    def makes(self, path: str) -> bool:
        """Whether a job writes this file of the dataset."""
        return self.makes_dataset and path.startswith(self.bids_dir + os.sep)

    def roi_options(self, unit: str, roi: str) -> RoiOptions:
        options, subject = self.config.rois[self.all_rois[roi]], unit.removeprefix("sub-")
        return replace(
            options,
            mask=options.mask and [self.resolve(path, subject) for path in options.mask],
            atlas=options.atlas and self.resolve(options.atlas, subject),
            map=options.map and self.resolve(options.map, subject),
        )

    @cached_property
    def decoders(self) -> dict[str, Decoder]:
        """Unfitted, by slug. They say what their jobs need."""
        methods = {key: self.config.methods[name] for key, name in self.methods.items()}
        return {key: decoder_class(each.type)(**each.params) for key, each in methods.items()}

    def features(self, method: str) -> FeatureOptions:
        return self.config.methods[self.methods[method]].features

    def method(self, method: str) -> Method:
        """What a job needs of the method with this slug."""
        return self.method_named(self.methods[method])

    def method_named(self, name: str) -> Method:
        """An entry of `methods`, or one of the `plain_methods`."""
        plain = MethodOptions(name, self.config.features, self.config.events.predicted.settings)
        return self.method_of(name, self.config.methods.get(name, plain))

    def method_of(self, name: str, options: MethodOptions) -> Method:
        method = Method(
            name, decoder_path(options.type), options.params, options.features, self.config.seed
        )
        if not method.needs_shift:
            return method
        return replace(method, shift=self.config.label_shift.of_search)

    def place(self, roi: str) -> Place:
        return Place(self.all_rois[roi], each=roi in self.atlases)

    @property
    def relabeller(self) -> Relabeller:
        config = self.config
        scheme: Scheme = config.inference.relabelling if self.inventory.has_onsets else "shuffle"
        return Relabeller(config.cv.both_ways, scheme, config.seed)

    @property
    def inference(self) -> Inference:
        config = self.config
        is_auto = config.inference.relabelling == "auto"
        borrowing = tuple(self.methods[key] for key, each in self.decoders.items() if each.borrows)
        return Inference(config.cv.scheme != "subject", is_auto, config.seed, borrowing)

    def unit_files(self, stage: str, suffix: str) -> list[str]:
        return [self.layout.of_unit(stage, suffix, unit) for unit in self.units]

    def design_file(self, unit: str) -> str:
        """The unit's rows of design.csv, to which the controls add what they find."""
        stage = "controls" if self.config.controls.enabled else "folds"
        return self.layout.of_unit(stage, "design.csv", unit)

    def design_files(self) -> list[str]:
        return [self.design_file(unit) for unit in self.units]

    def roi_files(self, stage: str, suffix: str, rois: Iterable[str] | None = None) -> list[str]:
        """One of a stage's files, for every unit and whole ROI, or for these `rois`."""
        everything = itertools.product(self.units, self.rois if rois is None else rois)
        return [self.layout.of_roi(stage, suffix, *each) for each in everything]

    def method_files(
        self, stage: str, suffix: str, methods: Sequence[str] | None = None
    ) -> list[str]:
        """One of a stage's files, for every unit, ROI and method, or for these `methods`."""
        chosen = self.methods if methods is None else methods
        everything = itertools.product(self.units, self.rois, chosen)
        return [self.layout.of_method(suffix, *each, stage) for each in everything]

    def n_folds(self, unit: str) -> int:
        """An upper bound: trials and runs may yet turn out to have no usable scans."""
        cv = self.config.cv
        n_trials = sum(run.n_trials for run in self.runs(unit))
        count = count_units(self.run_keys(unit), n_trials, cv)
        count = 1 if cv.scheme == "split" else math.ceil(count / cv.leave_out)
        return count * (1 + cv.both_ways) * (MOST_PARTS if cv.group_by else 1)

    def parts(self, unit: str) -> list[str]:
        """The jobs that share a heavy method's folds: one for each, up to a limit."""
        count = min(self.n_folds(unit), _MAX_PARTS)
        return [f"{number + 1}of{count}" for number in range(count)]
