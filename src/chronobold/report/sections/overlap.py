"""The discriminating volume beside the GLM's t-map, as in figure 1 of Chang."""

import numpy as np

from chronobold.glm.overlap import discriminating_stem
from chronobold.io.files import read_json
from chronobold.io.nifti import iter_volumes, read_grid
from chronobold.layout import GROUP, slug
from chronobold.report import blocks as b
from chronobold.report.brain import slice_figure
from chronobold.report.results import Results
from chronobold.report.style import short

_MAX_CLASSES = 3


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        rows = results.table("overlap", roi=roi)
        if rows.empty:
            continue
        ranked = results.table("group", roi=roi).sort_values("balanced_accuracy", ascending=False)
        best = next(method for method in ranked["method"] if method in set(rows["method"]))
        shares = ["discriminating_in_glm", "glm_in_discriminating"]
        means = rows.assign(expected=rows["n_significant"] / rows["n_voxels"])
        means = means.groupby("method", sort=False)[[*shares, "expected"]].mean().reset_index()
        columns = {
            "method": ("Method", str),
            "discriminating_in_glm": ("Discriminating voxels that are significant", b.percent),
            "expected": ("Among all voxels", b.percent),
            "glm_in_discriminating": ("Significant voxels that discriminate", b.percent),
        }
        caption = (
            f"Means over classes and subjects{results.in_roi(roi)}, from overlap.csv. Selecting "
            "voxels by ANOVA, or as supervoxels, raises the overlap by itself."
        )
        blocks += [_picture(results, roi, best), b.table(means, columns, caption)]
    return b.Section("Weights against the GLM", blocks)


def _picture(results: Results, roi: str, method: str) -> b.Picture:
    unit, layout = results.units[0], results.layout
    stem = layout.of_roi("glm", "stat-t_statmap", unit, slug(roi))
    glm = read_json(f"{stem}.json")
    t = dict(zip(glm["Volumes"], iter_volumes(f"{stem}.nii.gz"), strict=True))
    own = discriminating_stem(layout.of_roi("glm", "details", unit, slug(roi)), method)
    names = read_json(f"{own}.json")["Volumes"]
    names = names[: 1 if len(names) == 2 else _MAX_CLASSES]  # two classes mirror each other
    volumes = iter_volumes(f"{own}.nii.gz")
    maps = {}
    for number, (name, weights) in enumerate(zip(names, volumes, strict=False)):
        label = " " * number + short(name, 11 - number)  # shortened names may coincide
        maps[f"{label}: weights"] = weights
        maps[f"{label}: t"] = t[name] * (np.abs(t[name]) > glm["Threshold"])
    grid, mean = read_grid(f"{stem}.nii.gz"), results.mean_images[unit]
    figure = slice_figure(maps, grid, mean, "value / its map's peak", True, shown_above=0)
    pooled = ", fixed effects: it says nothing of other subjects" if unit == GROUP else ""
    caption = (
        f"For {unit}{results.in_roi(roi)}: the discriminating volume of {method} (weights above "
        "30% of the largest), and the GLM's t-map of that class against the others (p < 0.05, "
        f"uncorrected{pooled}). {b.counted(len(names), 'class')} of {len(t)} shown."
    )
    return b.Picture(f"overlap_roi-{slug(roi)}_method-{slug(method)}", figure, caption)
