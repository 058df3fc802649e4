"""The report job: one HTML file that opens offline, its figures, and the config that was used."""

import base64
import json
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from importlib.resources import files
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import jinja2
import matplotlib
import yaml

from chronobold.io.files import read_json, write_json, write_text
from chronobold.io.formats import FSAVERAGE5
from chronobold.io.layout import OutputLayout
from chronobold.report.analyses import overview_section
from chronobold.report.answers import opening
from chronobold.report.blocks import GREY, RC, Block, Caveat, Folded, Picture, Section, counted
from chronobold.report.crossing import question_in_words
from chronobold.report.figures import save_figure
from chronobold.report.results import Results
from chronobold.report.settings import ReportSettings

#: In figures/, what it takes to draw them again.
RECIPE = ".recipe.json"
#: The sections of an analysis that has no score of decoding.
_UNSCORED = (
    ":trials_section",
    ":timecourse_section",
    ":warnings_section",
    ":searchlight_section",
    ":questions_section",
    ":rsa_section",
    ":behaviour_section",
    ":betas_section",
    ":quality_section",
    ":methods_text_section",
)


def write_report(
    settings: ReportSettings, means: Sequence[str], report: str, figures: str, config: str
) -> None:
    """For one of several analyses, `report` is a JSON file with its part of the study's page."""
    results = Results(str(Path(figures).parent), settings, means)
    with matplotlib.rc_context(RC):  # type: ignore[arg-type]
        made = _made(results, settings)
        listed = set(results.table("warnings")["message"])
        sections = _sections(made, Path(figures), results.simulated, listed)
    _write_recipe(Path(figures), settings, means)
    sizes = [
        counted(len(results.subjects), "subject"),
        counted(results.table("design")["n_trials"].sum(), "trial"),
        f"predicting {column}"
        if (column := results.config["events"]["target"])
        else counted(len(results.classes), "class"),
        *([counted(len(results.methods), "method")] if results.methods else []),
    ]
    content = {"subtitle": " · ".join(sizes), "sections": sections}
    content["question"] = question_in_words(results)
    _write_config(config, results.config)
    if report.endswith(".json"):
        write_text(report, json.dumps(content, default=str))
    else:
        _write_page(report, settings, content | {"analyses": []})


def _made(results: Results, settings: ReportSettings) -> Iterator[Section]:
    references = settings.sections
    if results.table("summary").empty:
        references = [each for name in _UNSCORED for each in references if each.endswith(name)]
    return (resolve_name(reference)(results) for reference in references)


def _write_recipe(figures: Path, settings: ReportSettings, means: Sequence[str]) -> None:
    """Paths inside the output folder start at the analysis's, so that it can be moved."""

    def relative(path: str) -> str:
        return path and os.path.relpath(path, figures.parent)

    meshes = {
        unit: os.path.abspath(mesh) if mesh and mesh != FSAVERAGE5 else mesh
        for unit, mesh in settings.meshes.items()
    }
    own = asdict(replace(settings, common=relative(settings.common), meshes=meshes))
    recipe = {"FormatVersion": 1, "Settings": own, "Means": list(map(relative, means))}
    write_json(figures / RECIPE, recipe)


def redrawn_sections(folder: Path) -> list[Section]:
    """Those of the report in an output `folder`, or in that of one of its analyses."""
    recipe = read_json(folder / "figures" / RECIPE)
    settings = ReportSettings(**recipe["Settings"])
    settings = replace(settings, common=settings.common and str(folder / settings.common))
    with matplotlib.rc_context(RC):  # type: ignore[arg-type]
        if settings.analyses:
            return [overview_section(OutputLayout(str(folder)))]
        means = [str(folder / path) for path in recipe["Means"]]
        return list(_made(Results(str(folder), settings, means), settings))


def write_joined_report(
    settings: ReportSettings, parts: Sequence[str], report: str, figures: str, config: str
) -> None:
    """An overview of the analyses, and then each one's part, as `write_report` left it."""
    with matplotlib.rc_context(RC):  # type: ignore[arg-type]
        overview = overview_section(OutputLayout(str(Path(report).parent)))
        sections = _sections([overview], Path(figures), settings.simulated)
    _write_recipe(Path(figures), settings, [])
    pairs = zip(settings.analyses, parts, strict=True)
    analyses = [read_json(path) | {"name": name} for name, path in pairs]
    subtitle = f"{len(analyses)} {'analyses' if analyses[1:] else 'analysis'}"
    _write_config(config, settings.config)
    _write_page(
        report, settings, {"subtitle": subtitle, "sections": sections, "analyses": analyses}
    )


def _sections(
    made: Iterable[Section], figures: Path, simulated: bool, warnings: Collection[str] = ()
) -> list[dict[str, Any]]:
    """As the template takes them. One with no blocks is left out. `warnings` are warnings.csv's."""
    figures.mkdir(parents=True, exist_ok=True)
    return [
        {
            "title": each.title,
            "blocks": [_drawn(block, figures, simulated, warnings) for block in each.blocks],
        }
        for each in made
        if each.blocks
    ]


def _write_config(path: str, config: dict[str, Any]) -> None:
    write_text(path, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def _write_page(path: str, settings: ReportSettings, content: dict[str, Any]) -> None:
    template = files("chronobold.report").joinpath("page.html.j2").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    simulated = settings.simulated
    name = "a simulated study" if simulated else Path(settings.config["bids_dir"]).resolve().name
    page = environment.from_string(template)
    content = content | opening(content["analyses"] or [content])
    write_text(path, page.render(title=f"Decoding {name}", simulated=simulated, **content))


def _drawn(
    block: Block, folder: Path, simulated: bool, warnings: Collection[str]
) -> dict[str, Any]:
    """The block as the template takes it. A picture is also saved as files."""
    if isinstance(block, Caveat):
        if block.message not in warnings:
            raise ValueError(f"This warning is not in warnings.csv: {block.message}")
        where = f" ({block.where})" if block.where else ""
        return {"kind": "Text", "text": block.message + where, "style": "warning"}
    content = {"kind": type(block).__name__, **vars(block)}
    if isinstance(block, Folded):
        content["blocks"] = [_drawn(inner, folder, simulated, warnings) for inner in block.blocks]
    if isinstance(block, Picture):
        if simulated:  # the figure may travel without the report
            block.figure.text(1, 0, "simulated data", ha="right", va="top", size=7, color=GREY)
        path = save_figure(content.pop("figure"), folder, block.name)
        content["png"] = base64.b64encode(path.read_bytes()).decode()
    return content
