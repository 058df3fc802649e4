"""Every region's score: on the brain, ranked, and tested."""

import numpy as np
from pandas import DataFrame

from chronobold.evaluation.significance import ALPHA
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results

_MOST_RANKED = 20


def regions_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for atlas in results.atlases:
        rows = results.table("regions", atlas=atlas)
        if rows.empty:
            continue
        target = results.target
        rows = rows.assign(
            region=rows["roi"].str[len(atlas) + 1 :],
            excess=rows[target.score_column] - rows[target.chance_column],
        ).sort_values("excess", ascending=False, kind="stable")
        blocks += [
            b.Text(_verdict(results, atlas, rows[rows["method"] == method]), "lead")
            for method in results.methods
        ]
        blocks += _maps(results, atlas, rows) if results.noun != "regions" else []
        blocks.append(_ranked(results, atlas, rows))
        blocks.append(b.Folded(f"Each region of {atlas}", [_table(results, rows)]))
    return b.Section("Every region", blocks)


def _verdict(results: Results, atlas: str, rows: DataFrame) -> str:
    best, (name, shown), target = rows.iloc[0], results.score_words, results.target
    text = (
        f"With {best['method']}, the highest {name} of the {b.counted(len(rows), 'region')} of "
        f"{atlas} is {shown(best[target.score_column])}, in {_named(best['region'])} "
        f"(chance is {shown(best[target.chance_column])}); the highest of many is biased "
        "upwards. "
    )
    if not rows["supports_claim"].all():
        return text + "The design is confounded, so no region is shown to hold information."
    if rows["p_fwe"].isna().all():
        return text + "There is no test; `permutations` gives one."
    count, n_subjects = results.config["permutations"], rows["n_subjects"].max()
    if not count and 2.0**-n_subjects > ALPHA:
        return text + "With fewer than five subjects, only `permutations` can show an effect."
    clear = [_named(each) for each in rows[rows["p_fwe"] <= ALPHA]["region"]]
    if not clear:
        return text + "After correction for all regions, none is above chance."
    named = clear[:5] + ([f"{len(clear) - 5} more"] if clear[5:] else [])
    verb = "are" if clear[1:] else "is"
    return f"{text}After correction for all regions, {b.listing(named)} {verb} above chance."


def _named(region: object) -> str:
    """A bare number would read as a count."""
    return f"region {region}" if str(region).isdigit() else str(region)


def _maps(results: Results, atlas: str, rows: DataFrame) -> list[b.Block]:
    name, shown = results.score_words
    scale, unit = (100, " (points)") if shown is b.percent else (1, "")
    means, clear = {}, {}
    for method in results.methods:
        mean, logp = (
            results.maps(results.layout.of_regions(slug(atlas), slug(method), stat), atlas)[0]
            for stat in ("score", "logp")
        )
        means[method] = scale * mean
        if rows["supports_claim"].all() and (kept := logp >= -np.log10(ALPHA) - 1e-6).any():
            clear[method] = scale * mean * kept
    whose = " It is the subjects' mean, on the first one's regions." * (len(results.subjects) > 1)
    captions = {
        "": f"Each region's {name} minus chance.{whose}",
        "_significant": "The same, in the regions that are above chance after correction.",
    }
    return [
        b.Picture(
            f"regions_roi-{slug(atlas)}{kind}",
            results.draw(maps, atlas, f"Above chance{unit}", shown_above=1e-6, in_units=True),
            captions[kind],
        )
        for kind, maps in zip(captions, (means, clear), strict=True)
        if maps
    ]


def _ranked(results: Results, atlas: str, rows: DataFrame) -> b.Picture:
    (name, shown), target = results.score_words, results.target
    means = rows.groupby("region", sort=False)["excess"].mean()
    order = list(means.nlargest(_MOST_RANKED).index)
    figure, (axes,) = b.panels(1, 1, 0.9 + len(order) * (0.12 + 0.09 * len(results.methods)))
    for index, method in enumerate(results.methods):
        own = rows[rows["method"] == method].set_index("region").loc[order]
        places = np.arange(len(order)) + 0.8 * ((index + 0.5) / len(results.methods) - 0.5)
        tint, is_clear = b.colour(index), (own["p_fwe"] <= ALPHA) & (own["supports_claim"] == 1)
        axes.hlines(
            places, own["ci_low"], own["ci_high"], color=tint, lw=1.5, label=b.short(method)
        )
        faces = [tint if each else "white" for each in is_clear]
        axes.scatter(own[target.score_column], places, 30, faces, edgecolors=tint, zorder=3)
    axes.axvline(rows[target.chance_column].mean(), color=b.GREY, ls="--", lw=1)
    axes.set_yticks(range(len(order)), [b.short(each, 36) for each in order])
    axes.set(ylim=(len(order) - 0.4, -0.6), xlabel=name.capitalize())
    if shown is b.percent:
        b.percent_axis(axes.xaxis)
    if results.methods[1:]:
        figure.legend(loc="outside right upper")
    which = f"The {len(order)} highest of {len(means)}" if len(order) < len(means) else "The"
    caption = (
        f"{which} regions of {atlas}, with uncorrected 95% intervals. A filled dot is above chance "
        "after correction, and the dashed line is chance."
    )
    return b.Picture(f"regions_roi-{slug(atlas)}_ranked", figure, caption)


def _table(results: Results, rows: DataFrame) -> b.TableBlock:
    name, shown = results.score_words
    columns: dict[str, b.Column] = {
        "region": ("Region", str),
        "method": ("Method", str),
        "n_subjects": ("Subjects", b.number),
        results.target.score_column: (name.capitalize(), shown),
        "ci_low": ("From", shown),
        "ci_high": ("To", shown),
        "p_value": ("p", b.p_value),
        "p_fwe": ("p, corrected", b.p_value),
    }
    how = "relabelling" if results.config["permutations"] else "flip of the subjects' signs"
    caption = (
        f"From regions.csv. The correction compares each region with the strongest under each "
        f"{how}. It is for one method's regions, and not for the number of methods."
    )
    return b.table(rows, columns, caption)
