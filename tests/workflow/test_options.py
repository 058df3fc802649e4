"""Every documented option is obeyed or refused, and every size has a limit."""

import copy
import itertools
import json
import re
import shutil
from dataclasses import asdict, is_dataclass
from typing import Literal, get_args, get_origin, get_type_hints

import pytest
from workflows import REPOSITORY

from chronobold import InputError
from chronobold.core.options import default_of, documented_fields
from chronobold.datasets.rois import RoiOptions
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.methods.registry import METHODS, decoder_class
from chronobold.stages import questions, searchlight, stage, timecourse
from chronobold.stages.comparisons import unlike_methods
from chronobold.stages.config import Config
from chronobold.stages.rsa_models import model_files
from chronobold.workflow.idle import idle_settings
from chronobold.workflow.loading import SECTIONS, check_config
from chronobold.workflow.planning import make_plan
from chronobold.workflow.reference import limits
from chronobold.workflow.yaml_text import parse_yaml

ATLAS = "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"
#: What switches every stage on.
EVERYTHING = {
    "rois": {"r": {"atlas": ATLAS, "labels": [1, 2]}},
    "methods": {"lss": {}},
    "permutations": 4,
    "learning_curve": {"n_repeats": 1},
    "betas": {"method": "lss"},
    "timecourse": {},
    "searchlight": {},
}
MAP = {"map": ATLAS}
COPY = ATLAS.replace("truth/", "copy/")
CONTRAST = {"method": "contrast", "contrast": {"face": 1}, "n_voxels": 9}
LOCALISER = {"localiser": "other", "contrast": {"face": 1, "house": -1}, "n_voxels": 5}
SVC = {"classifier": "sklearn.svm.SVC"}
SVR = {"regressor": "sklearn.svm.SVR"}
NUMBER = {"events": {"target": "response_time"}}
#: Where no value follows from an option's type: the value, and what its section must hold for it.
VALUES = {
    "participants": ["02"], "sessions": ["1"], "runs": ["1", "2"], "exclude": ["sub-01_run-1"],
    "config_version": 2, "analyses": {"one": {}}, "confounds": ["wm_csf"], "brain_mask": ATLAS,
    "censor_std_dvars": 50,
    "high_pass_s": 64, "low_pass_s": 8, "downsample": 2, "class_weights": [2, 1, 1, 1],
    "classes": ["face", "house"], "subject_delays_s": [5, 6, 7], "window_s": [3, 7],
    "geometry": {"face": [0], "house": [1], "tool": [2], "word": [3]}, "range_s": [3, 7],
    "intervals_s": [4], "where": {"run": ["1", "2"]}, "keep": ["trial_type"], "unknown": ["word"],
    "target": "response_time", "events.period": (2, {"target": "response_time"}),
    "label_column": "stimulus", "offset_column": "offset", "evidence_from_s": [4, 6],
    "features.contrast": ({"face": 2}, CONTRAST), "cv.scheme": "block", "label_shift.roi": "second",
    "test": {"run": "1"}, "train": {"run": ["1", "2"]}, "group_by": "stimulus",
    "both_ways": (True, {"scheme": "split", "test": ["run-1"]}), "roi": "r", "sizes": [1],
    "classifier": "lda", "classifier_options": ({"C": 2}, SVC), "regressor": SVR["regressor"],
    "regressor_options": ({"C": 2}, SVR), "groups.column": "group", "correlations": [0.1],
    "peaks": [0.5], "figures": [{"quantity": "other"}], "mask": [ATLAS], "atlas": ATLAS,
    "rois.r.atlas": COPY, "searchlight.atlas": COPY, "labels": [1],
    "threshold": (1.5, {"mask": [ATLAS]}), "spheres": [[0, 0, 0]],
    "map": (COPY, MAP | {"n_voxels": 5}),
    "rois.r.regions": (["2"], {"labels": None}), "map_threshold": (2, MAP | {"map_threshold": 1}),
    "top_fraction": (0.5, MAP | {"top_fraction": 1}), "x_mm": [0, None], "y_mm": [0, None],
    "rois.r.n_voxels": (6, MAP | {"n_voxels": 5}),
    "z_mm": [0, None], "regions": ["1"], "sweep_lengths_s": [4], "shift_s": 4, "delay_s": 5,
    "searchlight.classifier": ("lda", {"method": "lss"}),
    "searchlight.classifier_options": ({"C": 2}, {"method": "lss"} | SVC),
    "searchlight.regressor": (SVR["regressor"], {"method": "lss"}),
    "searchlight.regressor_options": ({"C": 2}, {"method": "lss"} | SVR),
    "searchlight.model": ("b", {"method": "rsa", "model": "a"}), "searchlight.permutations": 7,
    "rsa.models": {"a": "{bids_dir}/b.csv"}, "n_chunks": (3, {"classifier": "forest"}),
    "single_scan.classifier": "lda", "window_search.classifier": "forest",
    "questions": ["decode", "rsa"], "methods": ["lss"], "rsa.permutations": 7,
    "timecourse.permutations": 7,
    "simulation.target": "number",
    "pool": ["run"], "variables": ["response_time"], "between": [{"run": "1"}, {}],
    "similarity.match": "stimulus", "within": ["task"], "encoding.features": ["stimulus"],
    "rsa.regress": True, "behaviour.trials": ["response_time"], "trial_covariates": ["offset"],
    "behaviour.participants": ["group"], "covariates": ["age"],
    "multiverse": "standard", "baselines": "none", "task": "other",
    "rois.r.label_column": ("again", LOCALISER), "rois.r.localiser": ("third", LOCALISER),
    "rois.r.contrast": ({"house": 1, "tool": -1}, LOCALISER),
}  # fmt: skip
#: A filter that no run of the test's dataset passes, or a setting that its volumes rule out.
REFUSED = {
    "sessions", "space", "res", "den", "seg", "mesh", "cohort", "acq", "ce", "rec", "dir",
    "echo", "part", "desc", "config_version", "bids_dir", "derivatives_dir", "rois.r.structures",
}  # fmt: skip


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options") / "study"
    write_study(SimulationOptions(n_subjects=5, n_runs=3, n_trials=16, voxel_mm=25), 0, folder)
    for path in folder.glob("sub-*/func/*events.tsv"):
        header, *rows = path.read_text().splitlines()
        rows = [
            f"{row}\t{n / 7:.2f}\ts{n % 8}\t{float(row.split()[0]) + 2}\t{row.split()[2]}"
            for n, row in enumerate(rows)
        ]
        header += "\tresponse_time\tstimulus\toffset\tagain"
        path.write_text("\n".join([header, *rows]) + "\n")
    for path, task in itertools.product(list(folder.rglob("*task-sim*")), ("other", "third")):
        shutil.copy(path, path.with_name(path.name.replace("task-sim", f"task-{task}")))
    groups = "".join(f"sub-0{n}\t{'ab'[n % 2]}\t{n * n}\n" for n in range(1, 6))
    (folder / "participants.tsv").write_text(f"participant_id\tgroup\tage\n{groups}")
    for name, last in (("a", 4), ("b", 0)):
        pairs = f"face,house,1\nface,tool,2\ntool,word,3\nface,word,{last}\n"
        (folder / f"{name}.csv").write_text(f"a,b,distance\n{pairs}")
    (folder / "derivatives/copy").mkdir()
    atlas = folder / "derivatives/truth/atlas_dseg.nii.gz"
    (folder / "derivatives/copy" / atlas.name).write_bytes(atlas.read_bytes())
    return folder


def documented():
    """Each option of docs/options.md as its section, its key and the stages that it governs."""
    page, found = (REPOSITORY / "docs/options.md").read_text(), []
    for heading, body in re.findall(r"^#{2,3} (.*)\n((?:(?!#).*\n)*)", page, re.M):
        section = heading.strip("`").replace("<name>", "r").replace("Top level", "")
        section = "lss" if section == "Classifiers" else section
        usual = re.search(r"^Stages: (.*)", body, re.M)
        for key, meaning in re.findall(r"^\| `(\w+)` \|(.*)", body, re.M):
            named = re.search(r"Stages: (.*)", meaning) or usual
            stages = re.findall(r"`(\w+)`", named[1]) if named else ["decode"]
            if section in ("first_level", "pattern"):  # these need betas, and have their own tests
                continue
            if "[]" not in section and (section or key not in (*SECTIONS, "rois", "methods")):
                found.append(pytest.param(section, key, stages, id=f"{section}.{key}".strip(".")))
    return found


def declaration(section):
    if section in METHODS:
        return decoder_class(section)
    return {"": Config, "rois.r": RoiOptions}.get(section) or SECTIONS[section]


def leaves(hint):
    if get_origin(hint) is Literal or not get_args(hint):
        return [hint]
    return [leaf for each in get_args(hint) for leaf in leaves(each)]


def another_value(hint, now):
    kinds = leaves(hint)
    if bool in kinds:
        return not now
    if int in kinds:
        return (now or 1) + 1
    if float in kinds:
        return now * 0.9 if now else 0.5
    choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
    return next((each for each in choices if each != now), "other")


def base_config(study, section, key):
    config = copy.deepcopy(EVERYTHING) | {"output_dir": str(study.parent / "results")}
    if section in ("simulation", "download", "loula_simulation"):
        config = {"output_dir": config["output_dir"], "methods": ["lss"], "features": "none"}
        config["loula_simulation"] = {"n_repetitions": int(section == "loula_simulation")}
        return config | ({"download": {"dataset": "haxby2001"}} if key == "mirror_url" else {})
    config |= {"task": "sim"}
    config |= {"bids_dir": str(study), "derivatives_dir": str(study / "derivatives/fmriprep")}
    if key.startswith(("regressor", "ridge")):
        config |= copy.deepcopy(NUMBER)
    elif section in ("rsa", "searchlight", "timecourse"):
        config["rsa"] = {"models": {name: f"{{bids_dir}}/{name}.csv" for name in "ab"}}
    if key in ("pool", "decode", "borrow"):
        del config["timecourse"], config["betas"], config["learning_curve"]
    if section in QUESTIONS:
        config["methods"] = {"lsa": {}, "lss": {}}
        config[section] = {"features": ["response_time"]} if section == "encoding" else {}
    if section == "behaviour":
        config["events"] = {"keep": ["response_time", "offset"]}
    if section == "paper":
        config["paper"] = {"figures": [{"quantity": "one"}]}
    if section == "label_shift":
        config |= {"methods": {"scanwise": {}}, "permutations": 0, "learning_curve": {}}
        config["rois"]["second"] = {}
    if key in ("permutations", "each"):
        config["rois"]["whole"] = {}
        config["rois"]["parts"] = {"atlas": ATLAS, "each": True}
    if section in METHODS:
        config["methods"] = {section: {}}
    return config


def section_of(config, section):
    for part in ("methods", section) if section in METHODS else filter(None, section.split(".")):
        config = config.setdefault(part, {})
    return config


def as_data(value):
    return asdict(value) if is_dataclass(value) else repr(value)


def stage_settings(plan, name):
    """All that the stage's jobs are given, and which jobs it has."""
    if name == "survey":
        return [[plan.runs(unit) for unit in each.units] for each in plan.each_analysis], [
            *plan.analyses
        ]
    declared, found = stage.stages()[stage.NAMES.index(name)], []
    slugs = ["all", *plan.all_rois, *plan.methods, *plan.selectors, plan.units[0]]
    slugs += ["trials", *QUESTIONS]
    for settings in declared.settings.values():
        for slug in slugs:
            try:
                found.append(json.dumps(settings(plan, slug), default=as_data))
            except (KeyError, ValueError):  # the slug is of another kind
                continue
    found += declared.unit_targets(plan) + declared.study_targets(plan)
    if name == "dataset":
        found += [plan.config.download, plan.units]  # an address, and a job for each subject
    if name == "rsa":
        found.append(model_files(plan))
    if name == "timecourse":
        found.append(json.dumps(timecourse.timing(plan, plan.units[0], "r"), default=as_data))
    for question in questions.asked(plan) if name == "questions" else ():
        own = questions.answering(plan, question, plan.units[0], "r")
        found.append(json.dumps(own, default=as_data))
    if name == "searchlight":
        found.append(searchlight.parts(plan, plan.units[0]))
    if name == "rois":
        found += [plan.roi_options(plan.units[0], roi) for roi in plan.all_rois]
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("section", "key", "stages"), documented())
def test_an_option_changes_every_stage_that_it_is_said_to_govern(study, section, key, stages):
    name, declared = f"{section}.{key}".strip("."), declaration(section)
    (field,) = (each for each in documented_fields(declared) if each.name == key)
    before = base_config(study, section, key)
    own = section_of(before, section)
    value, context = VALUES.get(name, VALUES.get(key)), {}
    if isinstance(value, tuple):
        value, context = value
    for other, allowed in field.metadata["needs"].items():
        if allowed and own.get(other, getattr(declared, other)) not in allowed:
            own[other] = allowed[0]
        elif not allowed and other not in own | context:
            own[other] = VALUES.get(f"{section}.{other}") or VALUES[other]
    own |= context
    if value is None:
        now = True if key == "enabled" else own.get(key, default_of(field))
        value = another_value(get_type_hints(declared)[key], now)
    if own.get("information") == "coupling":
        own["design"] = "block"
    after = copy.deepcopy(before)
    section_of(after, section)[key] = value
    if name in REFUSED:
        with pytest.raises(InputError):
            make_plan(check_config(after))
        return
    first, second = make_plan(check_config(before)), make_plan(check_config(after))
    assert not [
        each for each in idle_settings(check_config(after)) if f"{name}`" in each.split(",")[0]
    ]
    assert [s for s in stages if stage_settings(first, s) == stage_settings(second, s)] == []


#: Numbers that set no size: thresholds, strengths, places, and what the data bound anyway.
NO_SIZE = {
    "config_version", "censor_fd_mm", "censor_std_dvars", "period", "signal", "class_weights",
    "activation_percent", "geometry", "saturation_percent", "trial_gain_sd", "noise_percent",
    "trial_pattern_percent", "drift_percent", "contrast", "threshold", "map_threshold", "x_mm",
    "y_mm", "z_mm", "cost", "gamma", "penalty", "ridge_penalty", "learning_rate", "pseudo_count",
}  # fmt: skip


def test_a_huge_number_is_refused_for_every_option_that_sets_a_size():
    unlimited = []
    for section in ("", "rois.r", *SECTIONS, *METHODS):
        declared = declaration(section)
        hints = get_type_hints(declared, include_extras=True)
        for field in documented_fields(declared):
            is_number = {int, float} & {*map(_hashable, leaves(hints[field.name]))}
            if is_number and field.name not in NO_SIZE:
                bounds = limits(hints[field.name]).keys() & {"le", "lt", "max_length"}
                unlimited += [] if bounds or is_refused(section, field) else [field.name]
    assert unlimited == []


def _hashable(kind):
    return kind if isinstance(kind, type) else None


def is_refused(section, field):
    config = {}
    section_of(config, section)[field.name] = 10**9
    try:
        check_config(config)
    except InputError as error:
        return field.name in str(error) and "must be" in str(error)
    return False


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"permutations": 10**9}, "`permutations` is 1000000000.*100000"),
        ({"permutations": 10**5, "inference": {"per_job": 1}}, "1,500,000 jobs.*100,000"),
        ({"rois": {f"r{n}": {} for n in range(1001)}}, "1,001 entries; the limit is 1,000"),
        ({"simulation": {"n_trials": 5000, "tr_s": 0.1}}, "300,000 scans"),
    ],
)
def test_a_size_past_its_limit_is_refused_with_the_limit(given, message):
    with pytest.raises(InputError, match=message):
        make_plan(check_config(given))


def test_aliases_cannot_make_a_config_of_any_size():
    lines = ["a0: &a0 [x, x, x, x, x, x, x, x, x, x]"]
    lines += [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="500,000 values"):
        parse_yaml("\n".join(lines), "c.yaml")


@pytest.mark.parametrize(
    ("given", "key"),
    [
        ({"cv": {"n_blocks": 4}}, "cv.n_blocks"),
        ({"searchlight": {"cluster_p": 0.01}}, "searchlight.cluster_p"),
        ({"inference": {"relabelling": "shift"}}, "inference.relabelling"),
        ({"label_shift": {"step_s": 0.5}}, "label_shift.step_s"),
        ({"methods": ["joint"], "features": "pca"}, "features.method"),
        ({"bids_dir": "study", "simulation": {"n_runs": 2}}, "simulation.n_runs"),
        ({"desc": "other"}, "desc"),
    ],
)
def test_a_setting_without_effect_is_warned_of(given, key):
    (message,) = idle_settings(check_config(given))
    assert message.startswith(f"`{key}` has no effect, as ")


def test_a_setting_that_one_analysis_uses_is_not_idle_in_the_others():
    given = {"cv": {"scheme": "block", "n_blocks": 4}, "analyses": {"a": {}, "b": {"cv": "run"}}}
    assert idle_settings(check_config(given)) == []


def test_a_refusal_names_the_inherited_setting_that_causes_it():
    given = {"bids_dir": "study", "events": {"classes": ["a", "b"]}}
    with pytest.raises(InputError, match="write `classes: null`"):
        check_config(given | {"analyses": {"rated": {"events": {"target": "rating"}}}})


def test_a_list_of_methods_that_drops_the_studys_options_says_so():
    given = {"methods": {"lss": {"classifier": "svm"}, "lsa": {}}}
    analyses = {
        "same": {},
        "listed": {"methods": ["lss"]},
        "meant": {"methods": {"lss": {"classifier": "logistic"}}},
    }
    plan = make_plan(check_config(given | {"analyses": analyses}))
    said = {name: own.inventory.warnings for name, own in plan.analyses.items()}
    assert not said["same"] and not said["meant"]
    assert "`lss` is another method" in said["listed"][0] and "(classifier)" in said["listed"][0]
    assert unlike_methods(plan) == [
        ("same", name, "lss", "classifier") for name in ("listed", "meant")
    ]
