"""A whole brain's beta series, from the gzipped run to the gzipped betas, beside nilearn."""

import tempfile
import time
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from nilearn.glm.first_level import FirstLevelModel
from nilearn.image import concat_imgs
from threadpoolctl import threadpool_limits

from benchmarks._common import print_table
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.runs import RunKey
from chronobold.datasets.options import SourceFiles
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import write_csv
from chronobold.stages.betas import BetaSettings, write_betas
from chronobold.stages.preprocess import clean_runs

#: nilearn fits the whole run again for each trial of LSS, so only these many are timed.
N_TIMED = 3


def ours(files: SourceFiles, events: pd.DataFrame, method: str, folder: Path) -> Path:
    """What the jobs `preprocess` and `beta_series` do."""
    key = {"name": "run", "subject": "01", "session": "", "run": "1"}
    about = key | {"task": "", "status": "decoded"}
    rows = events.rename(columns={"trial_type": "label"}).to_dict("records")
    write_csv(folder / "trials.csv", [about | row | {"trial": n} for n, row in enumerate(rows)])
    cleaning = PreprocessOptions(confounds=[], detrend=False, scaling="none")
    clean_runs({"run": files}, cleaning, None, str(folder / "cleaned"))
    settings = BetaSettings(method, 6.0, "none", 1)
    write_betas(
        str(folder / "cleaned"),
        [RunKey(**key)],
        str(folder / "trials.csv"),
        settings,
        str(folder / method),
    )
    return next((folder / method).glob("*.nii.gz"))


def theirs(files: SourceFiles, events: pd.DataFrame, method: str, folder: Path) -> Path:
    """With ordinary least squares, as ours, which is nilearn's quicker noise model."""
    image = nibabel.load(files.bold)
    image = nibabel.Nifti1Image(image.get_fdata(dtype=np.float32), image.affine)  # read once

    def fitted(names: object) -> FirstLevelModel:
        model = FirstLevelModel(
            t_r=2.0, slice_time_ref=0.5, hrf_model="spm", high_pass=1 / 128, mask_img=files.mask,
            noise_model="ols", signal_scaling=False,
        )  # fmt: skip
        return model.fit(image, events.assign(trial_type=names))

    if method == "lsa":
        model = fitted(names := [f"trial{index}" for index in events.index])
        maps = [model.compute_contrast(name, output_type="effect_size") for name in names]
    else:
        models = (fitted(np.where(events.index == n, "this", "rest")) for n in range(N_TIMED))
        maps = [model.compute_contrast("this", output_type="effect_size") for model in models]
    concat_imgs(maps).to_filename(folder / "nilearn.nii.gz")
    return folder / "nilearn.nii.gz"


def main(quick: bool) -> None:
    options = SimulationOptions(
        n_subjects=1, n_runs=1, n_trials=60, voxel_mm=16 if quick else 3, n_non_steady_scans=0
    )
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        folder = Path(scratch)
        write_study(options, 0, folder / "study")
        bold, sidecar, mask, table = (
            str(min(folder.glob(f"study/**/sub-01/func/*{ending}")))
            for ending in ("bold.nii.gz", "bold.json", "mask.nii.gz", "events.tsv")
        )
        files, events = SourceFiles(bold, [sidecar], mask), pd.read_csv(table, sep="\t")
        inside, rows = nibabel.load(mask).get_fdata() > 0, []
        print(f"One simulated run of {inside.sum():,} voxels and {len(events)} trials.\n")
        for method in ("lsa", "lss"):
            seconds, maps = [], []
            for work in (ours, theirs):
                started = time.process_time()
                path = work(files, events, method, folder)
                seconds.append(time.process_time() - started)
                maps.append(nibabel.load(path).get_fdata(dtype=np.float32)[inside])
            count = maps[1].shape[1]
            agreement = np.corrcoef(maps[0][:, :count].ravel(), maps[1].ravel())[0, 1]
            rows.append([method, *seconds, count, seconds[0] / seconds[1], f"{agreement:.5f}"])
    header = ["Estimator", "Ours, CPU s", "nilearn, CPU s", "nilearn's trials", "Ratio", "r"]
    print_table(header, rows)
