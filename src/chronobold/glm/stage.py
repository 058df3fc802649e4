"""The GLM job. It reads every label, and nothing that is decoded reads it."""

import numpy as np

from chronobold.glm.model import class_t_maps
from chronobold.io.files import write_json
from chronobold.io.nifti import write_masked
from chronobold.study import Study

P_THRESHOLD = 0.05  # two-sided and uncorrected, as Chang's maps are


def write_t_maps(study: Study, image: str, sidecar: str) -> None:
    from scipy.special import stdtrit

    maps = class_t_maps(study.runs, study.labels, study.classes)
    write_masked(image, maps.t.astype(np.float32), study.mask, study.affine)
    description = {
        "Volumes": study.classes.tolist(),
        "Contrast": "each class minus the mean of the others",
        "DegreesOfFreedom": maps.degrees_of_freedom,
        "Autocorrelation": maps.autocorrelation,
        "Threshold": float(stdtrit(maps.degrees_of_freedom, 1 - P_THRESHOLD / 2)),
    }
    write_json(sidecar, description)
