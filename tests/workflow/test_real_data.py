from collections import Counter

import nibabel
import pytest
from untidy import rewrite_haxby
from workflows import accuracies, haxby_reference, snakemake

from chronobold.io.results import read_csv

pytestmark = pytest.mark.xdist_group("real_data")

# Each method's settings, and the least that it must score in the reference set-up.
HAXBY = {
    "joint": ({}, 0.90),
    "time_domain": ({}, 0.77),
    "lss": ({}, 0.60),
    "lsa": ({}, 0.58),
    "spatiotemporal": ({}, 0.36),
    "mckr": ({}, 0.66),
    "average": ({"classifier": "svm"}, 0.64),
}


@pytest.fixture(scope="module")
def haxby(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("haxby")
    methods = {name: options for name, (options, _) in HAXBY.items()}
    snakemake(folder, haxby_reference(real_data / "haxby", methods))
    return folder


@pytest.mark.parametrize("method", HAXBY)
def test_the_haxby_slice_is_decoded(haxby, method):
    assert accuracies(haxby)[method] >= HAXBY[method][1]


def test_every_method_predicts_the_same_96_blocks_in_the_same_folds(haxby):
    rows = read_csv(haxby / "results/predictions.csv")
    trials = Counter((row["run"], row["onset"], row["fold"], row["true"]) for row in rows)
    assert len(trials) == 96 and set(trials.values()) == {len(HAXBY)}
    assert {(int(run) - 1) // 2 == int(fold) for run, _, fold, _ in trials} == {True}
    assert set(accuracies(haxby, "chance").values()) == {0.125}


def test_weight_maps_lie_on_the_datas_grid(haxby, real_data):
    (path,) = haxby.glob("results/sub-1/decode/*/*method-lss_weights.nii.gz")
    weights = nibabel.load(path)
    mask = nibabel.load(next(real_data.glob("haxby/derivatives/*/*/func/*run-1_*mask.nii.gz")))
    assert weights.shape == (40, 20, 1, 8)
    assert (weights.affine == mask.affine).all()
    assert ((weights.get_fdata()[..., 0] != 0) == (mask.get_fdata() > 0)).all()


@pytest.fixture(scope="module")
def untidy(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("untidy") / "Études d'été [2]"
    rewrite_haxby(real_data / "haxby", folder / "mes données")
    before = listing(folder / "mes données")
    config = haxby_reference(folder / "mes données", ["joint", "lss", "time_domain"])
    snakemake(
        folder, config, "results/summary.csv", "results/exclusions.csv", "results/warnings.csv"
    )
    assert listing(folder / "mes données") == before
    return folder


def listing(folder):
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}


def test_haxby_in_untidy_forms_gives_the_same_predictions(haxby, untidy):
    def predictions(folder):
        rows = read_csv(folder / "results/predictions.csv")
        return [
            row for name in ("joint", "lss", "time_domain") for row in rows if row["method"] == name
        ]

    assert len(predictions(untidy)) == 3 * 96
    for ours, tidy in zip(predictions(untidy), predictions(haxby), strict=True):
        for column, value in tidy.items():
            if column.startswith("p_"):
                assert float(ours[column]) == pytest.approx(float(value), abs=1e-3)
            elif column in ("fold", "true", "predicted"):
                assert ours[column] == value


def test_what_was_left_out_of_the_untidy_dataset_is_listed(untidy):
    left_out = read_csv(untidy / "results/exclusions.csv")
    assert [(row["subject"], row["run"], row["kind"], row["time_s"]) for row in left_out] == [
        ("2", "", "participant", ""),
        ("1", "11", "event", ""),
        ("1", "11", "event", "12.0"),
    ]
    warnings = " ".join(row["message"] for row in read_csv(untidy / "results/warnings.csv"))
    for words in ("header's TR", "Windows-1252", "Resampled", "3 of 533 voxels", "probabilistic"):
        assert words in warnings


def test_raw_bids_with_computed_masks_and_a_one_voxel_roi(real_data, tmp_path):
    rois = {"brain": {}, "vt": {"mask": "{bids_dir}/derivatives/masks/vt.nii.gz"}}
    config = {
        "bids_dir": real_data / "haxby-25mm",
        "runs": [1, 2, 3, 4, 5, 6],
        "events": {"merge_gap_s": 2},
        "rois": rois,
        "methods": ["time_domain", "lss"],
    }
    snakemake(tmp_path, config, "results/summary.csv")
    rows = read_csv(tmp_path / "results/summary.csv")
    assert [(row["roi"], row["n_trials"]) for row in rows[::2]] == [("brain", "48"), ("vt", "48")]
    assert read_csv(tmp_path / "results/sub-1/rois/sub-1_roi-vt_dseg.csv")[0]["n_voxels"] == "1"


def test_a_single_run_is_decoded_in_stretches_which_are_suggested(real_data, tmp_path):
    audio = ["calculaudio", "clicDaudio", "clicGaudio", "phraseaudio"]
    visual = ["calculvideo", "clicDvideo", "clicGvideo", "phrasevideo", "damier_H", "damier_V"]
    config = {
        "bids_dir": real_data / "localizer",
        "events": {"classes": {"audio": audio, "visual": visual}},
        "methods": ["lss", "average", "time_domain"],
    }
    assert "scheme: block" in snakemake(tmp_path, config, check=False).stdout
    config["cv"] = {"scheme": "block", "n_blocks": 5, "gap_s": 16}
    snakemake(tmp_path, config, "results/summary.csv")
    scores = accuracies(tmp_path)
    assert min(scores["lss"], scores["average"]) >= 0.75 and "time_domain" in scores
    # The run ends before the response to the last of the 80 trials, an auditory one.
    assert accuracies(tmp_path, "chance")["lss"] == pytest.approx(50 / 79)
    assert accuracies(tmp_path, "balanced_chance")["lss"] == 0.5
