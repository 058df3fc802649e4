"""Where in the brain the methods look."""

from collections.abc import Iterator

import numpy as np

from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.evaluation.glm import strongest_volumes
from chronobold.io.files import read_json
from chronobold.io.layout import GROUP, discriminating_stem, selector_name, slug
from chronobold.methods.features.selection import FeatureOptions
from chronobold.report import blocks as b
from chronobold.report.blocks import short
from chronobold.report.results import Results, read_frame

_MAX_ROWS = 8
_FORMATS = {"voxels": "NIfTI", "vertices": "GIFTI", "grayordinates": "CIFTI", "regions": "CSV"}
_MEANINGS = {
    "weights": "Red favours the class and blue speaks against it. A large weight may only cancel "
    "noise, so read activity from the patterns.",
    "patterns": "Haufe patterns: how each place's signal varies with the evidence for the class.",
}
_VALUE_MEANINGS = {
    "weights": "Red raises the predicted number, or an angle's cosine or sine, and blue lowers it. "
    "A large weight may only cancel noise, so read activity from the patterns.",
    "patterns": "Haufe patterns: how each place's signal varies with what is predicted.",
}


def maps_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        ranked = results.table("group", roi=roi).sort_values(results.score_column, ascending=False)
        for method in ranked["method"]:
            pictures = [p for kind in _MEANINGS if (p := _picture(results, roi, method, kind))]
            pictures += _delay_pictures(results, roi, method)
            if pictures and blocks:
                blocks.append(b.Folded(f"{method}{results.in_roi(roi)}", pictures))
            else:
                blocks += pictures
    if blocks:
        owner = "the group" if results.units == [GROUP] else results.units[0]
        note = (
            f"The maps are those of {owner}, averaged over its folds, and shown above 30% of "
            "their peak. They are not tests. All are in the decode/ folders as "
            f"{_FORMATS[results.noun]}."
        )
        if results.noun in ("vertices", "grayordinates") and not results.mesh:
            note += (
                " No mesh was found to draw them on. Set `mesh` to a surface of the runs' space, "
                "such as TemplateFlow's tpl-fsLR_den-32k_hemi-{hemi}_inflated.surf.gii, or open "
                "the files in Connectome Workbench."
            )
        blocks.insert(0, b.Text(note, "note"))
    return b.Section("Maps", blocks)


def _delay_pictures(results: Results, roi: str, method: str) -> list[b.Picture]:
    if not (found := results.map(results.units[0], roi, method, "delay")):
        return []
    later = {"delay": np.where(found["seconds"] > 0, found["seconds"] - CANONICAL_DELAY_S, 0)}
    figure = results.draw(later, roi, "seconds after the canonical", in_units=True)
    caption = (
        f"The delay that {method} gave each response{results.in_roi(roi)}. Where the task drives "
        "nothing, it is the usual one."
    )
    return [b.Picture(f"delay_roi-{slug(roi)}_method-{slug(method)}", figure, caption)]


def _picture(results: Results, roi: str, method: str, kind: str) -> b.Picture | None:
    unit = results.units[0]
    found = results.map(unit, roi, method, kind)
    names = strongest_volumes(found, results.classes[:_MAX_ROWS]) if found else {}
    if not names:
        return None
    volumes = {name: found[name] for name in names.values()}
    figure = results.draw(volumes, roi, f"{kind} / peak")
    some = f" The first {_MAX_ROWS} classes are shown." if len(results.classes) > _MAX_ROWS else ""
    meaning = (_VALUE_MEANINGS if results.target.is_continuous else _MEANINGS)[kind]
    caption = f"The {kind} of {method}{results.in_roi(roi)}. {meaning}{some}"
    return b.Picture(f"{kind}_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


_MAX_CLASSES = 3


def overlap_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        rows = results.table("overlap", roi=roi)
        if rows.empty:
            continue
        ranked = results.table("group", roi=roi).sort_values(results.score_column, ascending=False)
        best = next(method for method in ranked["method"] if method in set(rows["method"]))
        shares = ["discriminating_in_glm", "glm_in_discriminating"]
        means = rows.assign(expected=rows["n_significant"] / rows["n_voxels"])
        means = means.groupby("method", sort=False)[[*shares, "expected"]].mean().reset_index()
        columns = {
            "method": ("Method", str),
            "discriminating_in_glm": (
                f"Discriminating {results.noun} that are significant",
                b.percent,
            ),
            "expected": (f"Among all {results.noun}", b.percent),
            "glm_in_discriminating": (f"Significant {results.noun} that discriminate", b.percent),
        }
        caption = (
            f"Means over maps and subjects{results.in_roi(roi)}, from overlap.csv. Selecting "
            f"{results.noun} by their responses raises the overlap by itself."
        )
        blocks += [_overlap_picture(results, roi, best), b.table(means, columns, caption)]
    return b.Section("Weights against the GLM", blocks)


def _overlap_picture(results: Results, roi: str, method: str) -> b.Picture:
    unit, layout = results.units[0], results.layout
    stem = layout.of_roi("glm", "stat-t_statmap", unit, slug(roi))
    glm = read_json(f"{stem}.json")
    t = dict(zip(glm["Volumes"], results.maps(stem, roi), strict=True))
    own = discriminating_stem(layout.of_roi("glm", "details", unit, slug(roi)), method)
    names = read_json(f"{own}.json")["Volumes"]
    is_continuous = results.target.is_continuous
    names = names[: 1 if len(names) == 2 and not is_continuous else _MAX_CLASSES]  # mirror images
    contrast = (
        "its modulation of the response" if is_continuous else "that class against the others"
    )
    maps = {}
    for number, (name, weights) in enumerate(zip(names, results.maps(own, roi), strict=False)):
        label = " " * number + short(name, 11 - number)  # shortened names may coincide
        maps[f"{label}: weights"] = weights
        maps[f"{label}: t"] = t[name] * (np.abs(t[name]) > glm["Threshold"])
    figure = results.draw(maps, roi, "value / its map's peak", own_scales=True, shown_above=0)
    pooled = ", fixed effects: it says nothing of other subjects" if unit == GROUP else ""
    caption = (
        f"For {unit}{results.in_roi(roi)}: the discriminating volume of {method} (weights above "
        f"30% of the largest), and the GLM's t-map of {contrast} (p < 0.05, "
        f"uncorrected{pooled}). {b.counted(len(names), 'map')} of {len(t)} shown."
    )
    return b.Picture(f"overlap_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


def _forest_selectors(results: Results) -> dict[str, list[str]]:
    """Each forest that selects features, with the methods that use it."""
    users: dict[str, list[str]] = {}
    for method, options in results.config["methods"].items():
        if options["features"]["method"] == "forest":
            selector = selector_name(FeatureOptions(**options["features"]))
            users.setdefault(selector, []).append(method)
    return users


def importance_section(results: Results) -> b.Section:
    blocks = results.caveats("features")
    for roi in results.rois:
        for selector, methods in _forest_selectors(results).items():
            blocks.append(_importance_picture(results, roi, selector, methods))
    return b.Section(f"{results.one_noun.capitalize()} importance", blocks)


def forest_warnings(results: Results) -> Iterator[str]:
    for roi in results.rois:
        for selector, methods in _forest_selectors(results).items():
            count = 0
            for unit in results.units:
                folds = read_frame(
                    results.layout.of_selector("folds.csv", unit, slug(roi), selector)
                )
                count += len(folds.query("n_voxels < n_available and lowest_score <= 0"))
            if count:
                yield (
                    f"In {b.counted(count, 'fold')} of {b.listing(methods)}{results.in_roi(roi)}, "
                    f"the forest found fewer important {results.noun} than were to be kept, so "
                    "some were kept for no reason. Keep fewer, or raise `features.n_trees`."
                )


def _importance_picture(results: Results, roi: str, selector: str, methods: list[str]) -> b.Picture:
    unit = results.units[0]
    scores, chosen = (
        results.maps(results.layout.of_selector(kind, unit, slug(roi), selector), roi).sum(axis=0)
        for kind in ("scores", "chosen")
    )
    maps = {"importance": np.maximum(scores, 0), "folds that kept it": chosen}
    figure = results.draw(maps, roi, "value / peak", own_scales=True, shown_above=0.1, signed=False)
    caption = (
        f"The selector of {b.listing(methods)}{results.in_roi(roi)}, on {unit}: what the forest "
        f"loses on its out-of-bag training trials when a {results.one_noun} is shuffled, averaged "
        "over the folds, and how often each was kept. Shown above 10% of the peak. It is no test: "
        f"some {results.noun} lead even in noise. Each fold's map is in the features/ folder."
    )
    return b.Picture(f"importance_roi-{slug(roi)}_features-{selector}", figure, caption)
