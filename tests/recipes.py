"""The recipes and the tutorial, run as printed. `python tests/recipes.py` draws their figures."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from first_levels import write_spm
from studies import haxby_runs
from workflows import REPOSITORY, haxby_reference, snakemake

from chronobold import LSA
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.workflow.yaml_text import parse_yaml

DOCS = REPOSITORY / "docs"
#: By the name of its picture: a recipe's study, and the figure that it draws.
RECIPES = {
    "spm": ("spm", "confusion_roi-brain"),
    "controls": ("tasks", "controls"),
    "localiser": ("tasks", "confusion_roi-brain"),
    "correct": ("tasks", "accuracy_roi-brain"),
    "parcels": ("classes", "regions_roi-parcels_ranked"),
    "searchlight": ("classes", "searchlight_group"),
    "timecourse": ("emotion", "timecourse"),
    "rating": ("emotion", "predicted_roi-brain"),
    "orientation": ("angles", "errors_roi-brain"),
    "rsa": ("classes", "rdm"),
    "groups": ("classes", "groups"),
    "surfaces": ("surfaces", "patterns_roi-brain_method-lss"),
    "classifier": ("emotion", "accuracy_roi-brain"),
    "behaviour": ("emotion", "behaviour"),
    "cluster": ("single", "permutations_roi-brain"),
}
TUTORIAL = {
    "tutorial_accuracy": "figures/accuracy_roi-brain",
    "tutorial_confusion": "figures/confusion_roi-brain",
    "tutorial_searchlight": "analyses/categories/figures/searchlight_sub_1*",
    "tutorial_timecourse": "analyses/faces_houses/figures/timecourse",
}
_GEOMETRY = {"face": [0, 0], "cat": [0.6, 0], "house": [1.6, 0], "tool": [1.6, 0.8]}
_CLASSES = SimulationOptions(
    n_subjects=6,
    n_runs=3,
    n_trials=32,
    voxel_mm=10,
    classes=[*_GEOMETRY],
    geometry=_GEOMETRY,
    signal=4,  # strong, so that so small a study makes a clear picture
)
_SIMULATED = {
    "classes": _CLASSES,
    "single": replace(_CLASSES, n_subjects=1),
    "tasks": replace(_CLASSES, n_subjects=3, n_runs=5),
    "angles": replace(_CLASSES, n_subjects=2, geometry=None, target="angle"),
    "surfaces": replace(_CLASSES, n_subjects=1, format="surface"),
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def sections():
    """Each recipe's text, by the name of its picture."""
    parts = (DOCS / "recipes.md").read_text().split("\n## ")[1:]
    return {re.search(r"images/(\w+)\.png", text)[1]: text for text in parts}


def _two_tasks(study):
    """The first two runs become a localiser. The others get responses, which are made up."""
    rng = np.random.default_rng(0)
    for path in sorted(study.rglob("*task-sim*")):
        if path.name.endswith("events.tsv"):
            events = pd.read_table(path)
            events["correct"] = (rng.random(len(events)) < 0.85).astype(int)
            events["response_time"] = rng.uniform(0.15, 1.5, len(events)).round(2)
            events.to_csv(path, sep="\t", index=False)
        if "run-" in path.name:
            task = "localizer" if re.search("run-0?[12]_", path.name) else "memory"
            path.rename(path.with_name(path.name.replace("task-sim", f"task-{task}")))
        else:
            path.unlink()


def _dataset(name, folder, real_data):
    if name == "emotion":
        root = real_data / name
        return {"bids_dir": root, "derivatives_dir": root / "derivatives/regions", "seg": name}
    study = folder / "study"
    if name == "spm":
        runs, labels = haxby_runs(real_data)
        betas = np.array([list(map(run.space.unmask, LSA().transform(run))) for run in runs])
        onsets = np.array([run.trials.onsets for run in runs])
        write_spm(study, betas, np.array(labels), onsets, runs[0].space.affine)
        return {"bids_dir": study}
    if not study.exists():
        write_study(_SIMULATED[name], 0, study)
        if name == "tasks":
            _two_tasks(study)
        if name == "classes":
            for ending in ("nii.gz", "tsv"):
                truth = study / f"derivatives/truth/atlas_dseg.{ending}"
                shutil.copy(truth, folder / f"atlas.{ending}")
            rows = (f"sub-0{n}\t{('patient', 'control')[n % 2]}\n" for n in range(1, 7))
            (study / "participants.tsv").write_text("participant_id\tdiagnosis\n" + "".join(rows))
            animate = pd.Series([1, 1, 0, 0], [*_GEOMETRY])
            animate.apply(lambda own: (animate - own).abs()).to_csv(folder / "animacy.csv")
    return {"bids_dir": study, "derivatives_dir": study / "derivatives/fmriprep"}


def run_recipe(name, scratch, real_data):
    """Returns its figure. Recipes of one study share its folder, and so its cleaning."""
    (study, figure), text = RECIPES[name], sections()[name]
    folder = scratch / study
    snakemake(folder, _dataset(study, folder, real_data) | parse_yaml(*blocks(text, "yaml"), name))
    for example in blocks(text, "python"):
        subprocess.run([sys.executable, "-c", example], cwd=folder, check=True)
    return folder / f"results/figures/{figure}.png"


def run_tutorial(folder, real_data):
    """On the Haxby slice, in place of the download. Returns its figures by name."""
    first, more = (
        parse_yaml(each, "") for each in blocks((DOCS / "tutorial.md").read_text(), "yaml")
    )
    assert first.pop("download") == {"dataset": "haxby2001"}
    data = haxby_reference(real_data / "haxby", None)
    config, found = {key: data[key] for key in list(data)[:4]} | first, {}
    for step in (config, config | more):
        snakemake(folder, step)
        for name, stem in TUTORIAL.items():
            for path in () if name in found else folder.glob(f"results/{stem}.png"):
                found[name] = shutil.copy(path, folder / f"{name}.png")
    return found


if __name__ == "__main__":
    from PIL import Image

    data = Path(os.environ["CHRONOBOLD_TEST_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or [*RECIPES, "tutorial"]:
            if name == "tutorial":
                drawn = run_tutorial(Path(scratch, name), data)
            else:
                drawn = {name: run_recipe(name, Path(scratch), data)}
            for stem, path in drawn.items():
                small = Image.open(path).convert("RGB").quantize(dither=Image.Dither.NONE)
                small.save(DOCS / f"images/{stem}.png", optimize=True)
