"""Where in the brain each linear method looks."""

from chronobold.glm.overlap import strongest_volumes
from chronobold.layout import GROUP, slug
from chronobold.report import blocks as b
from chronobold.report.brain import slice_figure
from chronobold.report.results import Results

_MAX_ROWS = 8
_MEANINGS = {
    "weights": "Red favours the class and blue speaks against it. A large weight may only cancel "
    "noise, so read activity from the patterns.",
    "patterns": "Haufe patterns: how each voxel's signal varies with the evidence for the class.",
}


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        ranked = results.table("group", roi=roi).sort_values("balanced_accuracy", ascending=False)
        for method in ranked["method"]:
            pictures = [p for kind in _MEANINGS if (p := _picture(results, roi, method, kind))]
            if pictures and blocks:
                blocks.append(b.Folded(f"{method}{results.in_roi(roi)}", pictures))
            else:
                blocks += pictures
    if blocks:
        owner = "the group" if results.units == [GROUP] else results.units[0]
        note = (
            f"The maps are those of {owner}, averaged over its folds, and shown above 30% of "
            "their peak. They are not tests. All are in the decode/ folders as NIfTI."
        )
        blocks.insert(0, b.Text(note, "note"))
    return b.Section("Maps", blocks)


def _picture(results: Results, roi: str, method: str, kind: str) -> b.Picture | None:
    unit = results.units[0]
    found = results.map(unit, roi, method, kind)
    names = strongest_volumes(found[0], results.classes[:_MAX_ROWS]) if found else {}
    if not found or not names:
        return None
    volumes = {name: found[0][name] for name in names.values()}
    figure = slice_figure(volumes, found[1], results.mean_images[unit], f"{kind} / peak")
    some = f" The first {_MAX_ROWS} classes are shown." if len(results.classes) > _MAX_ROWS else ""
    caption = f"The {kind} of {method}{results.in_roi(roi)}. {_MEANINGS[kind]}{some}"
    return b.Picture(f"{kind}_roi-{slug(roi)}_method-{slug(method)}", figure, caption)
