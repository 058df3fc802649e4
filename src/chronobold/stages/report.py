"""The jobs that gather every stage's warnings, and show its sections in the report."""

import os
from dataclasses import replace

from chronobold.io.formats import FSAVERAGE5, hemisphere_files
from chronobold.report.settings import ReportSettings
from chronobold.stages.stage import Plan, Stage, files, working


def _drawn_units(plan: Plan) -> list[str]:
    return plan.units if plan.config.searchlight.enabled else plan.units[:1]


def _settings(plan: Plan, _: str) -> ReportSettings:
    sections = sorted(item for stage in working(plan) for item in stage.sections.items())
    return ReportSettings(
        config=plan.settings_in_force(),
        simulated=plan.inventory.simulated,
        units=plan.units,
        rois=list(plan.rois.values()),
        atlases=list(plan.atlases.values()),
        methods=list(plan.methods.values()),
        title=os.path.basename(os.path.realpath(plan.bids_dir)),
        common=plan.layout.common,
        shares_rois=plan.layout.shares_rois,
        cleaning=plan.layout.cleaning,
        map_extension=plan.map_extension,
        meshes={unit: plan.mesh(unit) for unit in _drawn_units(plan)},
        sections=[reference for _, reference in sections],
    )


def _warning_settings(plan: Plan, slug: str) -> ReportSettings:
    return replace(_settings(plan, slug), surveyed=plan.inventory.warnings)


def checked_files(plan: Plan) -> list[str]:
    """The results that warnings may come from: all but those that wait for warnings.csv."""
    later = {plan.layout.top("warnings.csv"), plan.layout.top("paper.csv")}
    made = [
        path for kind in ("unit_targets", "study_targets", "drawn") for path in files(plan, kind)
    ]
    return [path for path in made if path not in later]


def mesh_files(plan: Plan) -> list[str]:
    meshes = dict.fromkeys(map(plan.mesh, _drawn_units(plan)))
    return [
        path for each in meshes if each and each != FSAVERAGE5 for path in hemisphere_files(each)
    ]


STAGE = Stage(
    settings={"report": _settings, "warnings": _warning_settings},
    study_targets=lambda plan: [plan.layout.top("warnings.csv")],
    sections={
        100: "chronobold.report.caveats:warnings_section",
        999: "chronobold.report.methods_text:methods_text_section",
    },
)
