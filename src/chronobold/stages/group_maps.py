"""The group's searchlight and pattern maps, their corrected p-values, and clusters.csv."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import DataWarning, InputError, warn_of_data
from chronobold.core.space import Geometry, Grid, Mesh, Space
from chronobold.datasets.atlases import check_kind
from chronobold.datasets.masks import resample
from chronobold.datasets.rois import NATIVE_SPACES, RoiOptions
from chronobold.evaluation.clusters import clusters_of, edges_of
from chronobold.evaluation.flips import Correction, MapTest, Tester
from chronobold.evaluation.inference import Claim, between_groups, claim
from chronobold.evaluation.significance import ALPHA
from chronobold.io.files import read_json, write_json
from chronobold.io.formats import hemisphere_files
from chronobold.io.layout import CENTRES, GROUP, LOGP, SCORE, detail_file, slug
from chronobold.io.maps import read_image, read_maps, read_space, with_extension, write_map
from chronobold.io.results import read_csv, write_csv
from chronobold.io.surfaces import read_meshes
from chronobold.stages import searchlight
from chronobold.stages.dataset import with_companions
from chronobold.stages.rois import AvailableVoxels, build_roi
from chronobold.stages.spheres import MapName, confounding_of, stem
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import read_designs

COLUMNS = (
    "map", "cluster", "size", "peak", "peak_t", "x_mm", "y_mm", "z_mm", "structure", "vertex",
    "region", "p_corrected",
)  # fmt: skip
#: The file that lists a folder's group maps.
INDEX = "maps.json"
#: Their samples are centred, so without an effect a pattern is as likely as its negative.
_PATTERN_METHODS = ("lss", "lsa", "average")


@dataclass(frozen=True)
class Pooling:
    """The settings of the group's job.

    `obstacle` says why the subjects' maps cannot be pooled, and `caveat` what pooling assumes.
    `meshes` has each unit's, and `patterns` the names of each ROI and method whose maps are tested.
    """

    maps: Sequence[MapName]
    subjects: Sequence[str]
    obstacle: str
    caveat: str
    has_classes: bool
    correction: Correction
    n_flips: int
    cluster_p: float
    seed: int
    meshes: Sequence[str | None]
    atlas: str | None
    patterns: Sequence[tuple[str, str]]

    def tester(self, space: Space) -> Tester:
        edges = edges_of(space, read_meshes(self.meshes[0], space.geometry))
        return Tester(edges, self.correction, self.n_flips, self.cluster_p, self.seed)


class _Inputs(Protocol):
    """As `inputs` gives them."""

    maps: Sequence[str]
    designs: Sequence[str]
    members: Sequence[str]
    details: Sequence[str]
    rois: Sequence[str]


def _pooled(subjects: Sequence[tuple[Array, Space]]) -> tuple[Array, Space]:
    """Values (subjects, maps, features) at the places that all have, on the first one's grid."""
    geometry = subjects[0][1].geometry

    def placed(values: Array, space: Space) -> Array:
        whole, own = space.unmask(values), space.geometry
        if isinstance(own, Grid) and isinstance(geometry, Grid):
            return resample(whole, own, geometry, "nearest")
        return whole

    masks = (placed(np.ones(values.shape[1]), space) > 0 for values, space in subjects)
    inside = np.logical_and.reduce(list(masks))
    maps = [[placed(each, space)[inside] for each in values] for values, space in subjects]
    return np.array(maps, float), Space.of(inside, geometry)


def _subject(folder: str, name: MapName) -> tuple[Array, Space]:
    space = read_space(with_extension(stem(folder, CENTRES)))
    return read_image(with_extension(stem(folder, name.prefix + SCORE)))[0][space.inside][
        None
    ], space


def _atlas(path: str | None, geometry: Geometry) -> tuple[Array, list[str]]:
    """Each place's index among the names, of which the first is empty."""
    if not path:
        return np.zeros(geometry.shape, int), [""]
    everywhere = np.ones(geometry.shape, bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # what an ROI would lose does not matter
        places = AvailableVoxels(everywhere, everywhere, everywhere, geometry)
        roi = build_roi("", RoiOptions(atlas=path), places)
    return roi.regions, ["", *roi.names]


def cluster_rows(
    test: MapTest, space: Space, meshes: Mapping[str, Mesh], atlas: str | None = None
) -> list[Row]:
    """The connected places of one sign whose p is at most 0.05, the largest cluster first."""
    if not (test.p <= ALPHA + 1e-9).any():
        return []
    marked = (test.p <= ALPHA + 1e-9) & np.array([test.effect > 0, test.effect < 0])
    numbers = clusters_of(marked, edges_of(space, meshes))
    places, indices = space.coordinates(meshes), np.flatnonzero(space.inside)
    regions, names = _atlas(atlas, space.geometry)
    rows = []
    for number in np.unique(numbers[marked]):
        own = np.nonzero(numbers == number)[1]
        peak = own[np.abs(test.effect[own]).argmax()]
        row = {"size": len(own), "peak": test.effect[peak], "peak_t": test.t[peak]}
        row |= dict(zip(("x_mm", "y_mm", "z_mm"), places[peak].round(1), strict=True))
        row |= {"region": names[regions.ravel()[indices[peak]]], "p_corrected": test.p[own].min()}
        for structure, part in getattr(space.geometry, "parts", ()):
            if part.start <= indices[peak] < part.stop:
                vertex = structure.indices[indices[peak] - part.start]
                row |= {"structure": structure.name, "vertex": None if vertex.ndim else vertex}
        rows.append(row)
    rows.sort(key=lambda row: -row["size"])
    return [row | {"cluster": number} for number, row in enumerate(rows, 1)]


@dataclass(frozen=True, eq=False)
class _Tested:
    """A map of the `kind` "score" or "pattern". Its files' paths start with the `prefix`."""

    name: str
    prefix: str
    kind: str
    test: MapTest
    space: Space
    claim: Claim
    statistic: str = ""


def _one_of(test: MapTest, count: int) -> MapTest:
    """Corrected for `count` such maps, by Bonferroni's rule."""
    return replace(test, p=np.minimum(test.p * count, 1), least_p=min(test.least_p * count, 1))


def _sidecar(folder: str, name: MapName) -> dict[str, Any]:
    about: dict[str, Any] = read_json(stem(folder, f"{name.prefix}{SCORE}.json"))
    return about


def _score_maps(files: _Inputs, settings: Pooling, name: MapName) -> Iterator[_Tested]:
    subjects = [_subject(folder, name) for folder in files.maps]
    maps, space = _pooled(subjects)
    usual = int(np.median([own.shape[1] for own, _ in subjects]))
    if not space.inside.any():
        warn_of_data("There is no group map: no centre of a sphere is in every subject.")
        return
    if maps.shape[2] < 0.7 * usual:
        warn_of_data(
            f"The group map covers the {maps.shape[2]:,} {space.geometry.noun} that every subject "
            f"has, where a subject has about {usual:,}. Check their masks and their alignment."
        )
    scores, tester = maps[:, 0], settings.tester(space)
    confounding = [
        confounding_of(name, [design], _sidecar(folder, name)["OwnConfounds"])[0]
        for folder, design in zip(files.maps, files.designs, strict=True)
    ]
    about = space, claim(confounding), name.statistic
    test = tester.against_zero(scores)
    yield _Tested(f"mean{name.label}", f"{GROUP}_{name.prefix}", "score", test, *about)
    members = {row["subject"]: row["group"] for path in files.members for row in read_csv(path)}
    groups = np.array([members.get(subject, "") for subject in settings.subjects])
    names = [group for group in sorted(set(members.values())) if (groups == group).sum() > 1]
    if small := sorted(set(members.values()) - set(names)):
        warn_of_data(f"No map compares a group of one subject: {', '.join(small)}.")
    n_classes = np.array([float(read_csv(path)[0]["n_classes"] or 0) for path in files.designs])
    pairs = list(itertools.combinations(names, 2))
    for one, other in pairs:
        first, second = groups == one, groups == other
        test = _one_of(tester.between(scores[first], scores[second]), len(pairs))
        allowed = between_groups(confounding, n_classes[first].tolist(), n_classes[second].tolist())
        prefix = f"between/group-{slug(one)}_other-{slug(other)}_{name.prefix}"
        title = f"{one} minus {other}{name.label}"
        yield _Tested(title, prefix, "score", test, space, allowed, name.statistic)


def _pattern_maps(files: _Inputs, settings: Pooling) -> Iterator[_Tested]:
    """`files.details` and `files.rois` hold every subject's, for one method and ROI at a time."""
    count, allowed = len(settings.subjects), claim(read_designs(files.designs).values())
    for number, (roi, method) in enumerate(settings.patterns):
        own = slice(number * count, (number + 1) * count)
        sidecars = [detail_file(folder, "patterns.json") for folder in files.details[own]]
        volumes: list[Any] = [
            read_json(path)["Volumes"] if path.exists() else [] for path in sidecars
        ]
        if not volumes[0] or any(each != volumes[0] for each in volumes):
            warn_of_data(
                f"{method} has no group pattern: the subjects' are absent or differ in kind."
            )
            continue
        spaces = [read_space(path) for path in files.rois[own]]
        paths = [with_extension(str(path.with_suffix(""))) for path in sidecars]
        maps, space = _pooled([(read_maps(p, s), s) for p, s in zip(paths, spaces, strict=True)])
        if not space.inside.any():
            warn_of_data(f"The ROI '{roi}' has no group pattern: no place is in every subject.")
            continue
        maps /= np.maximum(np.sqrt((maps**2).mean(axis=2, keepdims=True)), 1e-30)
        are_mirrored = len(volumes[0]) == 2 and settings.has_classes
        names, tester = volumes[0][: 1 if are_mirrored else None], settings.tester(space)
        for index, name in enumerate(names):
            test = _one_of(tester.against_zero(maps[:, index], two_sided=True), len(names))
            prefix = f"patterns/roi-{slug(roi)}_method-{slug(method)}_class-{slug(name)}_"
            title = f"pattern of {name} ({method}, {roi})"
            yield _Tested(title, prefix, "pattern", test, space, allowed)


def write_group_maps(files: _Inputs, settings: Pooling, folder: str, table: str) -> None:
    """If the subjects cannot be pooled, the folder gets only an index that says why.

    The `table` then lists the subjects' own clusters, which otherwise lie in the folder.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    rows, index = [], []
    scores = (_score_maps(files, settings, name) for name in settings.maps)
    for each in (
        () if settings.obstacle else itertools.chain(*scores, _pattern_maps(files, settings))
    ):
        test, space = each.test, each.space
        if not each.claim.is_supported:
            test = replace(test, p=np.ones(len(test.p)))
        mask, logp = each.prefix + CENTRES, each.prefix + LOGP
        effect = f"{each.prefix}stat-{each.kind}_statmap"
        write_map(f"{folder}/{mask}", np.ones(len(test.p)), space)
        write_map(f"{folder}/{effect}", test.effect, space)
        write_map(f"{folder}/{logp}", np.log10(1 / test.p), space)
        meshes = read_meshes(settings.meshes[0], space.geometry)
        rows += [
            row | {"map": each.name} for row in cluster_rows(test, space, meshes, settings.atlas)
        ]
        about: Row = {"Name": each.name, "Kind": each.kind, "Score": each.statistic}
        about |= {"LeastP": test.least_p, "SupportsClaim": each.claim.is_supported}
        index.append(about | {"Mask": mask, "Effect": effect, "LogP": logp})
    if index and settings.caveat:
        warn_of_data(settings.caveat)
    is_sound = all(entry["SupportsClaim"] for entry in index)
    content = {"Maps": index, "Obstacle": settings.obstacle, "SupportsClaim": is_sound}
    write_json(stem(folder, INDEX), content | {"Subjects": settings.subjects})
    own = list(unit_clusters(files.maps, settings))
    if index and own:
        write_csv(stem(folder, "desc-subjects_clusters.csv"), own, COLUMNS)
    write_csv(table, rows if index else own, COLUMNS)


def unit_clusters(folders: Sequence[str], settings: Pooling) -> Iterator[Row]:
    """Of each unit's own maps, as its relabellings test them."""
    # One atlas cannot name the places of several subjects in their own spaces.
    atlas = None if settings.obstacle and len(folders) > 1 else settings.atlas
    for (folder, mesh), name in itertools.product(
        zip(folders, settings.meshes, strict=True), settings.maps
    ):
        if not _sidecar(folder, name)["Permutations"]:
            continue
        (scores,), space = _subject(folder, name)
        logp = read_image(with_extension(stem(folder, name.prefix + LOGP)))[0][space.inside]
        p = (10 ** -logp.astype(float)).round(7)
        test, unit = MapTest(scores, np.full(len(p), np.nan), p, np.nan), Path(folder).parent.name
        title = ("across subjects" if unit == GROUP else unit) + name.label
        for row in cluster_rows(test, space, read_meshes(mesh, space.geometry), atlas):
            yield row | {"map": title}


def _obstacle(plan: Plan) -> str:
    """Why the subjects' maps cannot be pooled, if they cannot."""
    first, *others = (plan.inventory.runs(subject)[0] for subject in plan.inventory.subjects)
    if not others:
        return "There is no group map, as the study has one subject."
    is_alike = all(
        run.shape[:3] == first.shape[:3]
        and run.places == first.places
        and np.allclose(run.affine, first.affine, rtol=0, atol=1e-3)
        for run in others
    )
    if first.space in NATIVE_SPACES and (first.space or not is_alike):
        return (
            "There is no group map, as each subject's runs are in that subject's own space. For "
            "one, choose a template `space`, such as MNI152NLin2009cAsym or fsaverage5."
        )
    if plan.kind != "volume" and not is_alike:
        return "There is no group map, as the subjects' files do not have the same vertices."
    return ""


def atlas_path(plan: Plan) -> str | None:
    known = (plan.config.searchlight.atlas, *(roi.atlas for roi in plan.config.rois.values()))
    path = next((each for each in known if each and "{subject}" not in each), None)
    return path and plan.resolve(path, "")


def given_files(plan: Plan) -> list[str]:
    atlas = atlas_path(plan)
    meshes = {path: None for unit in plan.units for path in searchlight.mesh_files(plan, unit)}
    return list(meshes) + with_companions(plan, [atlas] if atlas else [])


def tested_patterns(plan: Plan) -> list[tuple[str, str]]:
    """The names of each ROI and method."""
    config = plan.config
    methods = [name for name, each in config.methods.items() if each.type in _PATTERN_METHODS]
    rois = plan.rois.values() if config.searchlight.patterns else ()
    return list(itertools.product(rois, methods))


def inputs(plan: Plan) -> dict[str, list[str]]:
    layout, mask = plan.layout, "mask" + plan.map_extension
    cells = [(u, slug(r), slug(m)) for r, m in tested_patterns(plan) for u in plan.units]
    return {
        "maps": [searchlight.folder(plan, unit) for unit in plan.units],
        "designs": plan.design_files(),
        "members": [layout.top("group_members.csv")] if plan.config.groups.column else [],
        "details": [layout.of_method("details", *cell) for cell in cells],
        "rois": [layout.of_roi("rois", mask, unit, roi) for unit, roi, _ in cells],
    }


def effort(plan: Plan) -> int:
    """The job's minutes on a fine grid, at most."""
    n_maps = 4 * len(searchlight.map_names(plan)) + 16 * len(tested_patterns(plan))
    return int(3 * n_maps * max(plan.config.searchlight.n_flips // 1000, 1))


def _settings(plan: Plan, _: str) -> Pooling:
    options = plan.config.searchlight
    caveat = (
        "The images name no template space. The group map takes the subjects' places to "
        "correspond because their grids are equal."
    )
    return Pooling(
        maps=searchlight.map_names(plan),
        subjects=plan.inventory.subjects,
        obstacle=_obstacle(plan),
        caveat="" if plan.runs(plan.units[0])[0].space else caveat,
        has_classes=not plan.config.events.target,
        correction=options.correction,
        n_flips=options.n_flips,
        cluster_p=options.cluster_p,
        seed=plan.config.seed,
        meshes=[plan.mesh(unit) for unit in plan.units],
        atlas=atlas_path(plan),
        patterns=tested_patterns(plan),
    )


def _check(plan: Plan) -> list[InputError]:
    options, errors = plan.config.searchlight, []
    if not options.enabled:
        return []
    if options.patterns and (plan.units == [GROUP] or not tested_patterns(plan)):
        problem = "A group test needs each subject's own patterns, of `lss`, `lsa` or `average`."
        remedy = "Add one of these methods, and decode within subjects."
        errors.append(InputError("searchlight.patterns", problem, remedy))
    if options.atlas and "{subject}" in options.atlas:
        problem = "It names the group's clusters, so it cannot hold `{subject}`."
        errors.append(InputError("searchlight.atlas", problem, "Give the template's atlas."))
    elif options.atlas and not plan.makes(path := plan.resolve(options.atlas, "")):
        try:
            if not all(map(os.path.isfile, hemisphere_files(path))):
                remedy = f"Correct the path. A relative one starts at {os.getcwd()}."
                raise InputError(path, "`searchlight.atlas` names it, and it is missing.", remedy)
            check_kind(path, plan.kind)
        except InputError as error:
            errors.append(error)
    return errors


def _if_enabled(plan: Plan, name: str) -> list[str]:
    return [plan.layout.top(name)] if plan.config.searchlight.enabled else []


STAGE = Stage(
    settings={"group_maps": _settings},
    check=_check,
    study_targets=lambda plan: _if_enabled(plan, "clusters.csv"),
    notes=lambda plan: _if_enabled(plan, ".chronobold/group_maps_notes.csv"),
    drawn=lambda plan: _if_enabled(plan, f"{GROUP}/searchlight"),
)
