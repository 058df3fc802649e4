"""The GLM, and the overlap of its t-map with the discriminating volume (Chang)."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.evaluation.glm import class_t_maps, strongest_volumes
from chronobold.evaluation.study import Study
from chronobold.io.files import read_json, write_json
from chronobold.io.layout import detail_file, discriminating_stem
from chronobold.io.maps import read_maps, read_space, write_maps
from chronobold.io.results import write_csv
from chronobold.stages.stage import Plan, Stage

P_THRESHOLD = 0.05  # two-sided and uncorrected, as Chang's maps are


def write_t_maps(study: Study, image: str, sidecar: str) -> None:
    from scipy.special import stdtrit

    maps = class_t_maps(study.runs, study.labels, study.classes, target=study.target)
    write_maps(image, maps.t.astype(np.float32), study.space, names=study.classes.tolist())
    description = {
        "Volumes": study.classes.tolist(),
        "Contrast": "parametric modulation"
        if study.target.is_continuous
        else "each class minus the mean of the others",
        "DegreesOfFreedom": maps.degrees_of_freedom,
        "Autocorrelation": maps.autocorrelation,
        "Threshold": float(stdtrit(maps.degrees_of_freedom, 1 - P_THRESHOLD / 2)),
    }
    write_json(sidecar, description)


SHARE_OF_PEAK = 0.3
COLUMNS = (
    "unit", "roi", "method", "class", "n_voxels", "n_discriminating", "n_significant", "n_both",
    "discriminating_in_glm", "glm_in_discriminating",
)  # fmt: skip


def discriminating_volume(weights: Array) -> Array:
    """The `weights` (voxels,) above 30% of the largest in size, and zero elsewhere."""
    return np.where(np.abs(weights) > SHARE_OF_PEAK * np.abs(weights).max(), weights, 0)


def overlap(discriminating: Array, significant: Array) -> Row:
    """Of two boolean maps (voxels,)."""
    first, second, both = discriminating.sum(), significant.sum(), significant[discriminating].sum()
    shares = (both / first if first else None, both / second if second else None)
    return dict(zip(COLUMNS[4:], (len(significant), first, second, both, *shares), strict=True))


def write_overlap(
    about: Row,
    details: Mapping[str, str],
    roi: str,
    t_image: str,
    t_sidecar: str,
    table: str,
    folder: str,
) -> None:
    """`details` has each method's folder, by name. A method without weights gets no rows."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    space, glm = read_space(roi), read_json(t_sidecar)
    significant = np.abs(read_maps(t_image, space)) > glm["Threshold"]
    in_glm = dict(zip(glm["Volumes"], significant, strict=True))
    rows: list[Row] = []
    for method, decoded in details.items():
        if not detail_file(decoded, "weights.json").exists():
            continue
        names = read_json(detail_file(decoded, "weights.json"))["Volumes"]
        values = read_maps(detail_file(decoded, f"weights{space.geometry.extension}"), space)
        weights = dict(zip(names, values, strict=True))
        chosen = strongest_volumes(weights, glm["Volumes"])
        kept = np.array([discriminating_volume(weights[each]) for each in chosen.values()])
        rows += [
            about | {"method": method, "class": name} | overlap(each != 0, in_glm[name])
            for name, each in zip(chosen, kept, strict=True)
        ]
        stem = discriminating_stem(folder, method)
        write_maps(f"{stem}{space.geometry.extension}", kept, space, names=list(chosen))
        write_json(f"{stem}.json", {"Volumes": list(chosen), "FromWeights": list(chosen.values())})
    write_csv(table, rows, COLUMNS)


def _drawn(plan: Plan) -> list[str]:
    suffixes = (f"stat-t_statmap{plan.map_extension}", "stat-t_statmap.json", "details")
    return [path for suffix in suffixes for path in plan.roi_files("glm", suffix)]


STAGE = Stage(
    needs_whole_rois=True,
    settings={"overlap": lambda plan, _: list(plan.config.methods)},
    unit_targets=lambda plan: plan.roi_files("glm", "overlap.csv"),
    study_targets=lambda plan: [plan.layout.top("overlap.csv")],
    drawn=_drawn,
    sections={750: "chronobold.report.maps:overlap_section"},
)
