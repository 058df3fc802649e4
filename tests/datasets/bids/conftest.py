import json

import nibabel as nib
import numpy as np
import pytest

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.datasets.bids.survey import survey
from chronobold.datasets.options import DatasetOptions, EventOptions

EVENTS = "onset\tduration\ttrial_type\n2\t1\ta\n12\t1\tb\n22\t1\ta\n32\t1\tb\n"
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")


class Dataset:
    """A small BIDS tree. Runs last 20 scans of 2 s, and a file's folder follows from its name."""

    def __init__(self, root):
        self.root = root

    def path(self, name, folder=None):
        if folder is None:
            levels = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
            folder = "/".join([*levels, "func"]) if levels else ""
        path = self.root / folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write(self, name, content=EVENTS, folder=None):
        path = self.path(name, folder)
        path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        return str(path)

    def image(self, name, shape=(3, 3, 2, 20), step=2.0, unit="sec"):
        values = np.random.default_rng(0).normal(size=shape).astype("f4")
        image = nib.Nifti1Image(values, np.eye(4))
        image.header["pixdim"][4] = step
        image.header.set_xyzt_units("mm", unit)
        image.to_filename(self.path(name))
        return str(self.path(name))

    def confounds(self, name, n_rows=20):
        rows = [MOTION, *np.random.default_rng(0).normal(size=(n_rows, 6)).astype(str)]
        return self.write(name, "".join("\t".join(row) + "\n" for row in rows))

    def runs(self, *stems, events=EVENTS):
        for stem in stems:
            self.image(f"{stem}_bold.nii.gz")
            self.write(f"{stem}_events.tsv", events)

    @property
    def derived(self):
        return Dataset(self.root / "derivatives" / "fmriprep")

    def survey(self, events=None, preprocess=None, **options):
        if self.derived.root.exists():
            options.setdefault("derivatives_dir", str(self.derived.root))
        return survey(
            DatasetOptions(bids_dir=str(self.root), **options),
            EventOptions(**events or {}),
            PreprocessOptions(**preprocess or {}),
        )


@pytest.fixture
def bids(tmp_path):
    dataset = Dataset(tmp_path / "étude [1] a")
    dataset.write("task-x_bold.json", {"RepetitionTime": 2})
    return dataset
