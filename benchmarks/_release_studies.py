"""The studies on which a checkout is compared with a release. Together they use every stage."""

from pathlib import Path

from benchmarks._common import REAL_DATA, haxby_config

Settings = dict[str, object]

_ATLAS = "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"
_PARTS = {"parts": {"atlas": _ATLAS, "each": True}}
_MODEL = "a,b,distance\nface,house,1\nface,tool,2\nface,word,3\nhouse,tool,1\ntool,word,2\n"
_SMALL = {"n_subjects": 5, "n_runs": 3, "n_trials": 24, "voxel_mm": 14}


def _tables(name: str, analyses: Settings) -> Settings:
    root = REAL_DATA.resolve() / name
    (derivative,) = (root / "derivatives").iterdir()
    dataset = {"bids_dir": str(root), "derivatives_dir": str(derivative), "seg": name}
    return dataset | {"methods": ["joint", "lss"], "analyses": analyses}


def real_studies() -> dict[str, Settings]:
    haxby = haxby_config(["joint", "time_domain", "lss", "lsa", "spatiotemporal"])
    haxby |= {"searchlight": {"permutations": 19}, "rsa": {}, "timecourse": {"range_s": [0, 20]}}
    pictures = {"label_column": "valence", "classes": ["neutral", "negative"]}
    emotion = {
        "valence": {"events": pictures, "timecourse": {"generalise": True, "range_s": [0, 8]}},
        "rating": {"events": {"target": "rating"}},
        "across": {"events": pictures, "cv": "subject", "methods": ["lss"], "permutations": 5},
    }
    dots = {
        "coherence": {"rois": {"brain": {}, "regions": {"each": True}}, "rsa": {}},
        "time": {"methods": ["lss"], "timecourse": {"range_s": [0, 10], "estimate": "deconvolved"}},
    }
    return {"haxby": haxby, "emotion": _tables("emotion", emotion), "dots": _tables("dots", dots)}


def simulated_studies(folder: Path) -> dict[str, Settings]:
    """`folder` gets the files that they name."""
    (folder / "model.csv").write_text(_MODEL)
    rsa = {"models": {"line": str(folder / "model.csv")}}
    sides = {"train": {"onset": {"max": 55}}, "test": {"onset": {"min": 56}}, "both_ways": True}
    spheres = {"radius_mm": 15, "permutations": 19}
    few = {"rois": {"few": {"atlas": _ATLAS, "labels": [1, 2]}}}
    places = {
        "regions": {"rois": _PARTS, "permutations": 6, "rsa": rsa},
        "flips": {"rois": _PARTS, "timecourse": {"range_s": [2, 8], "generalise": True}},
        "tfce": {"searchlight": spheres | {"patterns": True}},
        "mass": {"searchlight": {"radius_mm": 15, "method": "lss", "correction": "cluster_mass"}},
        "plain": few
        | {"searchlight": {"radius_mm": 15, "method": "lsa", "classifier": "lda", "roi": "few"}},
        "models": {"rsa": rsa, "searchlight": {"radius_mm": 15, "method": "rsa"}},
        "across": {"cv": "subject", "permutations": 6, "searchlight": spheres},
        "crossed": {
            "cv": sides,
            "permutations": 6,
            "searchlight": spheres,
            "timecourse": {"range_s": [4, 6]},
        },
        "blocks": {"cv": "block", "permutations": 3, "searchlight": {"radius_mm": 15}},
    }
    methods = {
        "lss": {},
        "components": {"type": "lsa", "features": "pca"},
        "supervoxels": {"type": "average", "features": "supervoxel"},
        **{name: {} for name in ("mckr", "scanwise", "window_search", "single_scan", "dbn")},
    }
    steps = {"rois": {"atlas": {"atlas": _ATLAS}}, "methods": methods, "permutations": 2}
    steps |= {"learning_curve": {"n_repeats": 1}, "models": {"save": True}, "betas": "lss"}
    values = {"methods": ["joint", "lss"], "events": {"target": "value"}, "permutations": 4}
    values |= {"rois": {"brain": {}} | _PARTS, "searchlight": spheres}
    values |= {"timecourse": {"range_s": [4, 8]}}
    selecting = {"features": {"n_voxels": 40}}
    two = _SMALL | {"n_subjects": 2}
    return {
        "places": selecting | {"simulation": _SMALL, "methods": ["lss"], "analyses": places},
        "steps": selecting | steps | {"simulation": two | {"class_weights": [3, 1, 1, 1]}},
        "number": values | {"simulation": two | {"target": "number"}},
        "angle": values
        | {"simulation": two | {"target": "angle"}, "events": {"target": "value", "period": 180}},
    }
