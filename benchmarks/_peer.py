"""The peer: LSS decoding as a careful user of nilearn writes it. Prints its accuracy."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor, run_glm
from nilearn.maskers import NiftiMasker
from sklearn.feature_selection import SelectKBest, f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


def trial_maps(bold: Path, events: pd.DataFrame) -> np.ndarray:
    """One masker for the run, and one ordinary least-squares fit for each trial."""
    sidecar = json.loads(Path(str(bold).replace(".nii.gz", ".json")).read_text())
    confounds = str(bold).split("_space-")[0] + "_desc-confounds_timeseries.tsv"
    masker = NiftiMasker(
        str(bold).replace("preproc_bold", "brain_mask"),
        detrend=True,
        standardize="zscore_sample",
        dtype="float32",
    )
    series = masker.fit_transform(bold, confounds=pd.read_table(confounds)[MOTION])
    times = sidecar["StartTime"] + sidecar["RepetitionTime"] * np.arange(len(series))
    regressors = [
        compute_regressor(np.array([[onset], [duration], [1]]), "spm", times)[0][:, 0]
        for onset, duration in zip(events["onset"], events["duration"], strict=True)
    ]
    total, maps = np.sum(regressors, axis=0), []
    for own in regressors:
        design = np.column_stack([own, total - own, np.ones(len(own))])
        (fit,) = run_glm(series, design, noise_model="ols")[1].values()
        maps.append(fit.theta[0])
    return np.array(maps)


def main(study: Path) -> None:
    images = sorted(study.glob("derivatives/fmriprep/sub-01/func/*preproc_bold.nii.gz"))
    tables = [pd.read_table(path) for path in sorted(study.glob("sub-01/func/*events.tsv"))]
    maps = np.vstack([trial_maps(*pair) for pair in zip(images, tables, strict=True)])
    labels = pd.concat(tables)["trial_type"].to_numpy(str)
    runs = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    selector = SelectKBest(f_classif, k=min(10_000, maps.shape[1]))
    model = make_pipeline(selector, LogisticRegression(max_iter=1000))
    print(cross_val_score(model, maps, labels, groups=runs, cv=LeaveOneGroupOut()).mean())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
