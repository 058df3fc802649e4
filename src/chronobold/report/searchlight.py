"""The searchlight's maps: the group's with its clusters, and each subject's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.space import Space
from chronobold.evaluation.significance import ALPHA
from chronobold.io.files import read_json
from chronobold.io.layout import CENTRES, GROUP, LOGP, SCORE, slug
from chronobold.io.maps import read_image, read_space
from chronobold.methods.manual import cite
from chronobold.report import blocks as b
from chronobold.report.brain import map_figure
from chronobold.report.method_words import estimator_name
from chronobold.report.results import Results, read_frame
from chronobold.report.viewer import viewer

_MOST_SUBJECTS, _MOST_VIEWERS = 12, 3
_SHOWN_ABOVE = 0.5  # of the peak, in a map that is not tested
_LABELS = {
    "balanced_accuracy": "accuracy − chance",
    "r": "r",
    "fidelity": "fidelity − chance",
    "correlation": "correlation with the model",
    "beta": "beta of the model",
    "match minus mismatch": "match − mismatch",
    "encoding r": "encoding r",
}
_SIDECAR = "stat-score_statmap.json"
_METHODS = {
    "joint": "their scans, with the overlap of the trials' responses modelled",
    "lss": "beta maps from a GLM for each trial",
    "lsa": "beta maps from one GLM of all trials",
    "average": "the mean of the scans after each onset",
}
_CORRECTIONS = {
    "tfce": f"threshold-free cluster enhancement ({cite('smith2009')})",
    "cluster_mass": "the mass of clusters formed at p < {cluster_p:g}",
    "max": "the largest t",
}


@dataclass(frozen=True, eq=False)
class _Map:
    """`values` and `is_significant` are (features,). `unit` lends its mean image and its mesh."""

    name: str
    unit: str
    space: Space
    values: Array
    is_significant: Array
    label: str
    signed: bool = False

    @property
    def shown(self) -> Array:
        return self.values if self.signed else np.maximum(self.values, 0)


def _read(results: Results, mask: str, effect: str, logp: str | None) -> tuple[Space, Array, Array]:
    space = read_space(mask + results.map_extension)
    values, found = (
        read_image(path + results.map_extension)[0][space.inside] for path in (effect, logp or mask)
    )
    return space, values, (found >= -np.log10(ALPHA) - 1e-6) & bool(logp)


def _stem(results: Results, unit: str, suffix: str) -> str:
    return results.layout.of_unit("searchlight", suffix, unit)


def _label(score: str) -> str:
    return _LABELS.get(score, f"{score} − chance")


def _of_unit(results: Results, unit: str, about: Mapping[str, Any]) -> _Map:
    mask, score, logp = (
        _stem(results, unit, suffix)
        for suffix in (CENTRES, about["Prefix"] + SCORE, about["Prefix"] + LOGP)
    )
    found = _read(results, mask, score, logp if about["Permutations"] else None)
    return _Map(unit + about["Label"], unit, *found, _label(about["Score"]))


def _picture(results: Results, found: _Map, caption: str) -> b.Picture:
    rows = {
        "untested": found.shown * (np.abs(found.shown) > _SHOWN_ABOVE * np.abs(found.shown).max())
    }
    if found.is_significant.any():
        rows = {"p ≤ 0.05": found.shown * found.is_significant} | rows
        caption += " The first row keeps what is significant after correction."
    caption += " The untested map is shown above half of its peak."
    figure = map_figure(
        rows,
        found.space,
        results.mean_images[found.unit],
        found.label,
        shown_above=1e-6,
        signed=found.signed,
        in_units=True,
        mesh=results.meshes[found.unit],
    )
    return b.Picture(
        f"searchlight_{slug(found.name.removeprefix('the ').replace('-', '_'))}", figure, caption
    )


def _viewer(results: Results, found: _Map) -> list[b.Block]:
    is_tested = bool(found.is_significant.any())
    kept = found.is_significant if is_tested else found.shown > _SHOWN_ABOVE * found.shown.max()
    mean, mesh = results.mean_images[found.unit], results.meshes[found.unit]
    page = viewer(found.shown * kept, found.space, mean, mesh)
    where = "it is significant" if is_tested else "it is above half of its peak, untested"
    caption = f"The {found.label} of {found.name}, where {where}. Click or drag to move."
    return [b.Frame(page, caption)] if page else []


def _clusters(results: Results, name: str) -> tuple[int, list[b.Block]]:
    frame = read_frame(results.layout.top("clusters.csv"), ("map", "region", "structure"))
    frame = frame[frame["map"] == name].replace("", np.nan).dropna(axis=1, how="all")
    if frame.empty:
        return 0, []
    columns: dict[str, b.Column] = {
        "size": (results.noun.capitalize(), b.number),
        "peak": ("Peak", b.number),
        **{f"{axis}_mm": (axis, b.number) for axis in "xyz"},
        "structure": ("Structure", str),
        "region": ("Region at the peak", str),
        "p_corrected": ("p, corrected", b.p_value),
    }
    caption = "From clusters.csv. A cluster's p is that of its most significant place."
    return len(frame), [b.table(frame.fillna({"region": "–"}), columns, caption)]


def _group_map(results: Results, entry: Mapping[str, Any]) -> list[b.Block]:
    folder, name = results.layout.top(f"{GROUP}/searchlight"), entry["Name"]
    read = _read(results, *(f"{folder}/{entry[key]}" for key in ("Mask", "Effect", "LogP")))
    label = _label(entry["Score"]) if entry["Kind"] == "score" else "pattern / its root mean square"
    is_mean = entry["Mask"].startswith(f"{GROUP}_")
    which = name.removeprefix("mean")
    title = f"the group{which}" if is_mean else name
    found = _Map(title, results.units[0], *read, label, not is_mean)
    count, table = _clusters(results, name)
    what = "above chance in the group" if is_mean else "different from zero"
    lead = f"{b.counted(count, 'cluster')} {'is' if count == 1 else 'are'} significantly {what}."
    if entry["LeastP"] > ALPHA:
        lead = (
            f"This map cannot be significant: with so few subjects or `n_flips`, the smallest "
            f"possible p is {entry['LeastP']:.2g}."
        )
    if is_mean:
        lead = f"In the searchlight{which}, {lead[0].lower()}{lead[1:]}".replace(
            "this map", "the group's map"
        )
    blocks: list[b.Block] = [b.Text(lead, "lead" * is_mean)] if entry["SupportsClaim"] else []
    subjects = b.counted(len(results.units), "subject")
    caption = f"The mean of {subjects}' maps of {label}{which}." if is_mean else f"{name}: {label}."
    blocks += [_picture(results, found, caption), *table]
    return [*blocks, *_viewer(results, found)] if is_mean else [b.Folded(name, blocks)]


def _subject(results: Results, unit: str, about: Mapping[str, Any], explore: bool) -> list[b.Block]:
    found = _of_unit(results, unit, about)
    caption = f"The {found.label} of {found.name}, which peaks at {b.number(found.values.max())}."
    if about["Permutations"] and about["SupportsClaim"]:
        caption += (
            f" {int(found.is_significant.sum()):,} of {about['Centres']:,} searchlights are "
            f"significant against the best of each of {about['Permutations']:,} relabellings."
        )
    name = ("across subjects" if unit == GROUP else unit) + about["Label"]
    blocks = [_picture(results, found, caption), *_clusters(results, name)[1]]
    return [*blocks, *(_viewer(results, found) if explore else [])]


def _scorer_in_words(results: Results, about: Mapping[str, Any]) -> str:
    options, question, method = results.config["searchlight"], about["Question"], about["Method"]
    if about["IsEntryOfMethods"]:
        if question == "decode":
            return f"{method}, fitted with its features as in an ROI"
        return f"the {about['Score']} from {method}"
    if method == "rsa":
        how = "regressed on the models" if about["Score"] == "beta" else "correlated with a model"
        return f"cross-validated Mahalanobis distances, {how}"
    key = "regressor" if results.target.is_continuous else "classifier"
    learner = "a linear decoder with a shrunk covariance"
    if options[key]:
        learner = estimator_name(options[key], options[f"{key}_options"])
    delay, by_pairs = "", " for each pair of classes" * (question == "pairwise")
    if options["delay_s"] == "learnt":
        delay = ", at a response delay that was learnt from each fold's training side"
    elif options["delay_s"] != CANONICAL_DELAY_S:
        delay = f", at a response delay of {options['delay_s']:g} s"
    return f"{'their betas' if results.tool else _METHODS[method]}{delay}, and {learner}{by_pairs}"


def searchlight_in_words(results: Results) -> str:
    """For the methods paragraph."""
    options, abouts = results.config["searchlight"], _abouts(results, results.units[0])
    about, has_group = abouts[0], _group_index(results)["Maps"]
    reach = f"within {about['RadiusMm']:g} mm"
    along = {"vertices": " along the cortex", "grayordinates": ", along the surface in the cortex"}
    reach += along.get(results.noun, "")
    scorers = "; and using ".join(dict.fromkeys(_scorer_in_words(results, each) for each in abouts))
    text = (
        f"In a searchlight ({cite('kriegeskorte2006')}), each centre was scored from the "
        f"{results.noun} {reach} (typically {about['MedianSphereSize']:.0f}), using {scorers}."
    )
    if about["Permutations"]:
        text += (
            f" Each map was tested against the best centre of each of {about['Permutations']:,} "
            f"relabellings ({cite('nichols2002')})."
        )
    if has_group:
        text += (
            f" The group was tested by up to {options['n_flips']:,} sign flips of the subjects' "
            f"maps, with the family-wise error controlled by "
            f"{_CORRECTIONS[options['correction']].format(**options)}."
        )
    return text


def _abouts(results: Results, unit: str) -> list[dict[str, Any]]:
    """The sidecar of each of the unit's maps."""
    folder = Path(_stem(results, unit, _SIDECAR)).parent
    found = [read_json(path) for path in sorted(folder.glob(f"*{_SIDECAR}"))]
    return sorted(found, key=lambda about: about["Question"] != "decode")


def _group_index(results: Results) -> dict[str, Any]:
    if results.units == [GROUP]:
        return {"Maps": [], "Obstacle": "", "SupportsClaim": True}
    return dict(read_json(_stem(results, GROUP, "maps.json")))


def searchlight_warnings(results: Results) -> Iterator[str]:
    if not results.config["searchlight"]["enabled"]:
        return
    index = _group_index(results)
    abouts = [about for unit in results.units for about in _abouts(results, unit)]
    labels = [about["Label"] for about in abouts if not about["SupportsClaim"]]
    names = [entry["Name"] for entry in index["Maps"] if not entry["SupportsClaim"]]
    if labels:
        whose = f"The searchlight's maps{''.join(dict.fromkeys(labels))}"
    elif len(names) == len(index["Maps"]) > 0:
        whose = "The group's searchlight maps"
    elif names:
        whose = f"Some of the group's searchlight maps ({b.listing(names)})"
    else:
        return
    yield (
        "This design supports no claim, as the class goes with something else (see the other "
        f"warnings). {whose} only describe the data, and their p-values are set to 1."
    )


def searchlight_section(results: Results) -> b.Section:
    if not results.config.get("searchlight", {}).get("enabled"):
        return b.Section("Searchlight")
    index = _group_index(results)
    entries = index["Maps"]
    blocks = results.caveats("searchlight")
    if index["Obstacle"]:
        blocks.append(b.Text(str(index["Obstacle"]), "note"))
    for entry in entries:
        blocks += _group_map(results, entry)
    for number, unit in enumerate(results.units[:_MOST_SUBJECTS]):
        explore = number < (1 if entries else _MOST_VIEWERS)
        own = [
            block
            for about in _abouts(results, unit)
            for block in _subject(results, unit, about, explore)
        ]
        blocks += [b.Folded(unit, own)] if entries or number else own
    text = searchlight_in_words(results)
    if entries:
        text += (
            " A significant cluster says that some subjects have information near it. It does not "
            "say that most have, or that each of its places does."
        )
    if len(results.units) > _MOST_SUBJECTS:
        text += f" The first {_MOST_SUBJECTS} subjects are shown."
    return b.Section(
        "Searchlight", [*blocks, b.Text(f"{text} All maps are in `searchlight/`.", "note")]
    )
