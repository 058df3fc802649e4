"""Atlases and masks as their tools write them, and the regions that come of them."""

import struct

import nibabel
import numpy as np
import pytest
from formats import brain_models, write_cifti, write_gifti
from nibabel import cifti2, freesurfer, gifti

from chronobold.core.errors import DataWarning, InputError
from chronobold.core.space import Grid, Regions, Surface
from chronobold.datasets.atlas_tables import find_table, read_names
from chronobold.datasets.rois import RoiOptions, shared_mask_names
from chronobold.io.cifti import open_cifti
from chronobold.stages.rois import AvailableVoxels, build_roi

pytestmark = pytest.mark.filterwarnings("error::chronobold.core.errors.DataWarning")

SURFACE, GRID = Surface.of(6, 6), Grid((6, 1, 1), np.eye(4))
RED, GREEN, BLUE, GREY = 200, 200 << 8, 200 << 16, 0x191919


def built(geometry, **options):
    everything = np.ones(geometry.shape, bool)
    brain = AvailableVoxels(everything, everything, everything, geometry)
    return build_roi("roi", RoiOptions(**options), brain)


def regions(geometry, **options):
    roi = built(geometry, **options)
    return {name: np.flatnonzero(roi.regions == i).tolist() for i, name in enumerate(roi.names, 1)}


def write_annot(folder, codes, entries, order=range(6), is_indexed=True):
    """`entries` are (index, name, code), and the vertices are listed in this `order`."""

    def integers(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(name):
        return integers(len(name) + 1) + name.encode() + b"\0"

    content = integers(6) + b"".join(integers(vertex, codes[vertex]) for vertex in order)
    if is_indexed:
        content += integers(1, -2, entries[-1][0] + 1) + text("lut") + integers(len(entries))
    else:
        content += integers(1, len(entries)) + text("lut")
    for index, name, code in entries:
        content += (integers(index) if is_indexed else b"") + text(name)
        content += integers(code & 255, code >> 8 & 255, code >> 16, 0)
    (folder / "lh.a.annot").write_bytes(content)
    return str(folder / "lh.a.annot")


def write_volume(path, values, dtype="f4"):
    values = np.array(values, float).reshape(-1, 1, 1)
    nibabel.Nifti1Image(values, np.eye(4), dtype=dtype).to_filename(path)
    return str(path)


@pytest.mark.parametrize("is_indexed", [True, False])
def test_an_annotations_first_entry_is_a_region_unless_it_is_named_as_none(tmp_path, is_indexed):
    codes = [RED, RED, GREEN, 0, GREY, BLUE]
    entries = [(0, "V1", RED), (1, "V2", GREEN), (2, "unknown", GREY), (3, "MT", BLUE)]
    atlas = write_annot(tmp_path, codes, entries, is_indexed=is_indexed)
    assert freesurfer.read_annot(atlas)[0].tolist() == [0, 0, 1, -1, 2, 3]
    with pytest.warns(DataWarning, match="label 0 is named 'V1'"):
        assert regions(SURFACE, atlas=atlas) == {"V1": [0, 1], "V2": [2], "MT": [5]}
    assert regions(SURFACE, atlas=atlas, labels=[3, 0]) == {"MT": [5], "V1": [0, 1]}
    with pytest.warns(DataWarning, match="different values"):
        assert regions(SURFACE, mask=[atlas]) == {"roi": [0, 1, 2, 5]}


@pytest.mark.parametrize("name", ["Unknown", "???", "Background+FreeSurfer_Defined_Medial_Wall"])
def test_an_annotation_goes_by_its_vertex_numbers_and_its_tables_indices(tmp_path, name):
    codes, entries = [GREY, RED, RED, BLUE, 0, 0], [(0, name, GREY), (3, "A", RED), (9, "B", BLUE)]
    atlas = write_annot(tmp_path, codes, entries, order=range(5, -1, -1))
    assert regions(SURFACE, atlas=atlas) == {"A": [1, 2], "B": [3]}
    assert regions(SURFACE, atlas=atlas, labels=[9]) == {"roi": [3]}


@pytest.mark.parametrize(
    ("code", "more", "said"),
    [
        (GREEN, [], "2 vertices have a code that its colour table lacks"),
        (BLUE + 1, [], "2 vertices have a code that its colour table lacks"),
        (0, [(3, "C", 0)], "'C' is black"),
        (0, [(3, "C", RED)], "'C' has the colour of 'A'"),
    ],
)
def test_what_an_annotation_cannot_place_is_named(tmp_path, code, more, said):
    entries = [(0, "unknown", GREY), (1, "A", RED), (2, "B", BLUE), *more]
    atlas = write_annot(tmp_path, [RED, BLUE, code, code, GREY, GREY], entries)
    with pytest.warns(DataWarning, match=said):
        assert regions(SURFACE, atlas=atlas) == {"A": [0], "B": [1]}


def test_damaged_surface_files_are_refused(tmp_path):
    atlas = write_annot(tmp_path, [RED] * 6, [(1, "A", RED)])
    whole = (tmp_path / "lh.a.annot").read_bytes()
    huge = struct.pack(">i", 2**30) + whole[4:]
    for content, problem in (
        (whole[:52], "no colour table"),
        (whole[:-3], "trunc"),
        (huge, "trunc"),
    ):
        (tmp_path / "lh.a.annot").write_bytes(content)
        with pytest.raises(InputError, match=problem):
            built(SURFACE, atlas=atlas)
    with pytest.raises(InputError, match="not numbered from 0"):
        built(SURFACE, atlas=write_annot(tmp_path, [RED] * 6, [(1, "A", RED)], [0, 0, 2, 3, 4, 5]))
    for rows, problem in {
        "3\n1 0 0 0 0\n": "announces 3 vertices, and lists 1",
        "1\n-1 0 0 0 0\n": "points in a volume",
        "1\n2000000000 0 0 0 0\n": "limit is 4,000,000",
    }.items():
        (tmp_path / "lh.a.label").write_text("#\n" + rows)
        with pytest.raises(InputError, match=problem):
            built(SURFACE, mask=[str(tmp_path / "lh.a.label")])
    sparse = gifti.GiftiDataArray(np.arange(6, dtype="i4"), "node index")
    gifti.GiftiImage(darrays=[sparse]).to_filename(tmp_path / "lh.sparse.gii")
    with pytest.raises(InputError, match="sparse"):
        built(SURFACE, mask=[str(tmp_path / "lh.sparse.gii")])


def test_gifti_and_cifti_atlases_mark_their_background_by_name(tmp_path):
    names, keys = {0: "V1", 1: "V2", 2: "???"}, np.array([0, 0, 1, 2, -1, -1])
    table = {key: (name, (0, 0, 0, 1)) for key, name in names.items()}
    left = cifti2.BrainModelAxis.from_surface(np.arange(6), 6, "CortexLeft")
    for atlas in (
        write_gifti(tmp_path / "lh.a.label.gii", keys, labels=names),
        write_cifti(tmp_path / "a.dlabel.nii", [keys], cifti2.LabelAxis(["x"], table), left),
    ):
        with pytest.warns(DataWarning, match="label 0 is named 'V1'"):
            assert regions(SURFACE, atlas=atlas) == {"V1": [0, 1], "V2": [2]}


def test_regions_where_the_runs_have_no_place_are_named(tmp_path):
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", "A", "B", "LGN"])}
    models, keys = brain_models([0, 1], [0], 6, n_voxels=1), [[1, 1, 2, 3]]
    atlas = write_cifti(tmp_path / "a.dlabel.nii", keys, cifti2.LabelAxis(["x"], table), models)
    with pytest.warns(DataWarning, match="no data in these regions: LGN"):
        assert regions(SURFACE, atlas=atlas) == {"A": [0, 1], "B": [6]}
    (tmp_path / "m.regions.csv").write_text("Region;keep\r\na;1\r\nb;n/a\r\ncc;1\r\n", "utf-8-sig")
    with pytest.warns(DataWarning, match="The runs lack these of its regions: cc"):
        assert regions(Regions(("a", "b", "c")), mask=[str(tmp_path / "m.regions.csv")]) == {
            "a": [0]
        }


def test_a_cifti_file_with_vertices_beyond_its_mesh_is_refused(tmp_path):
    models = brain_models([0, 7], [0], 6)
    path = write_cifti(tmp_path / "a.dscalar.nii", [[1, 1, 1]], cifti2.ScalarAxis(["x"]), models)
    with pytest.raises(InputError, match="CORTEX_LEFT lie outside"):
        open_cifti(path)


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\tlabel\n1\tV1 left\tx\n17\tMT\ty\n",
        "index\tlabel\tnetwork_label\n1\tV1 left\tn/a\n17\tMT\tn/a\n",
        '"index"\t"name"\t"color"\n0\t"Unknown"\t"#000000"\n1\t"V1 left"\t"#1"\n17\t"MT"\t"#2"\n',
        ",Label,Name\n0,1.0,V1 left\n1,17.0,MT\n",
        "My atlas\n\nROI Name;ROI Label;R\nV1\u00a0left;01;-3\nMT;17;5\n",
        "1\tV1 left\t120\t18\t131\t0\n17\tMT\t120\t18\t132\t0\n",
        "#No. Label Name: R G B A\n\n1   V1 left   1 2 3 0\n17  MT  4 5 6 0\n",
        "1,V1 left\n17,MT\n",
        '  1  255  0  0  1  1  1  "V1 left"\n 17  0  255  0  1  1  1  "MT"\n',
    ],
)
def test_a_table_of_names_is_read_in_its_authors_forms(tmp_path, text):
    (tmp_path / "a.tsv").write_text(text, "utf-8")
    atlas = write_volume(tmp_path / "a.nii", [0, 1, 1, 17, 0, 0])
    assert regions(GRID, atlas=atlas) == {"V1 left": [1, 2], "MT": [3]}
    assert regions(GRID, atlas=atlas, regions=["17", "V1 left"]) == {"MT": [3], "V1 left": [1, 2]}


@pytest.mark.parametrize(
    ("text", "said", "names"),
    [
        ("V1\nMT\n", "a.tsv.*no column of labels", ["1", "2"]),
        ("index\tcolor\n1\t#ff0000\n2\t#00ff00\n", "a.tsv.*no column of labels", ["1", "2"]),
        ("index\tname\n0\tV1\n1\tMT\n", "counts the regions from 0", ["1", "2"]),
        ("index\tname\n1\tV1\n1\tMT\n", "both 'V1' and 'MT'", ["1", "2"]),
        ("index\tname\n1\tV1\n2\tV1\n", "Several labels are named 'V1'", ["1", "2"]),
        ("index\tname\n1\tV1\n2\tn/a\n", "no name for these labels of the atlas: 2", ["V1", "2"]),
        ("index\tname\n0\tV1\n1\tV2\n2\tMT\n", "'V1' is left out", ["V2", "MT"]),
    ],
)
def test_a_table_that_does_not_fit_is_warned_of(tmp_path, text, said, names):
    (tmp_path / "a.tsv").write_text(text)
    with pytest.warns(DataWarning, match=said):
        assert built(GRID, atlas=write_volume(tmp_path / "a.nii", [0, 1, 2] * 2)).names == names


def test_a_region_is_never_chosen_by_a_name_that_is_one_off(tmp_path):
    (tmp_path / "a.tsv").write_text("index\tname\n0\tV1\n1\tMT\n")
    with pytest.raises(InputError, match="counts the regions from 0"):
        built(GRID, atlas=write_volume(tmp_path / "a.nii", [0, 1, 2] * 2), regions=["MT"])


def test_a_table_for_both_hemispheres_does_not_give_the_right_one_the_lefts_names(tmp_path):
    for side in ("lh", "rh"):
        write_gifti(tmp_path / f"{side}.a.label.gii", np.ones(6), labels={1: f"{side}_V1"})
    (tmp_path / "a.tsv").write_text("index\tname\n1\tlh_V1\n2\trh_V1\n")
    with pytest.warns(DataWarning, match="gives 'rh_V1' another number"):
        assert built(SURFACE, atlas=f"{tmp_path}/{{hemi}}.a.label.gii").names == ["lh_V1", "rh_V1"]


def test_a_segmentation_inherits_the_table_of_its_own_atlas(tmp_path):
    anat = tmp_path / "sub-1" / "anat"
    anat.mkdir(parents=True)
    tables = [tmp_path / "desc-aseg_dseg.tsv", anat / "tpl-M_atlas-A_dseg.tsv", anat / "dseg.tsv"]
    for path in (*tables, tmp_path / "dataset_description.json"):
        path.touch()
    for name, table in {
        "sub-1_space-T1w_desc-aseg_dseg.nii.gz": str(tables[0]),
        "tpl-M_res-02_atlas-A_dseg.nii.gz": str(tables[1]),
        "tpl-M_res-02_atlas-B_dseg.nii.gz": None,
    }.items():
        assert find_table(str(anat / name)) == table


def test_scaled_integers_are_the_labels_that_were_saved(tmp_path):
    atlas = write_volume(tmp_path / "a.nii", [0, 17, 17, 1007, 12175, 0], "i2")
    assert np.abs(nibabel.load(atlas).get_fdata()[1] - 17) > 0.01
    assert regions(GRID, atlas=atlas) == {"17": [1, 2], "1007": [3], "12175": [4]}
    with pytest.warns(DataWarning, match="3 different values"):
        assert regions(GRID, mask=[atlas]) == {"roi": [1, 2, 3, 4]}
    for values, dtype in (([0, 0.5, 1, 2035], "i2"), ([0, 17, 18, 2035], "u1")):
        with pytest.raises(InputError, match="whole numbers"):
            built(GRID, atlas=write_volume(tmp_path / "b.nii", values, dtype))


def test_an_atlas_with_too_many_labels_is_refused_in_every_format(tmp_path):
    keys, n_keys = np.arange(1, 10_002), 10_001
    surface, left = Surface.of(n_keys, 1), cifti2.BrainModelAxis.from_mask(keys, "CortexLeft")
    colours = np.c_[keys % 256, keys // 256, 0 * keys, 0 * keys]
    freesurfer.write_annot(tmp_path / "lh.a.annot", keys - 1, colours, [f"r{k}" for k in keys])
    for geometry, atlas in (
        (GRID, write_volume(tmp_path / "a.nii", keys)),
        (surface, write_gifti(tmp_path / "lh.a.func.gii", keys)),
        (surface, str(tmp_path / "lh.a.annot")),
        (surface, write_cifti(tmp_path / "a.dscalar.nii", [keys], cifti2.ScalarAxis(["x"]), left)),
    ):
        with pytest.raises(InputError, match="10,001 labels, and the limit is 10,000"):
            built(geometry, atlas=atlas)
    (tmp_path / "long.txt").write_text("1 a\n" * 100_002)
    with pytest.raises(InputError, match="limit is 100,000"):
        read_names(str(tmp_path / "long.txt"))


def test_regions_that_are_scored_alone_say_what_they_lose_to_each_other():
    options = {"spheres": [(1, 0, 0), (4, 0, 0)], "radius_mm": 2}
    assert built(GRID, **options).n_lost == [0, 0]
    with pytest.warns(DataWarning, match=r"overlap.*\(1, 0, 0\) loses 1, \(4, 0, 0\) loses 1"):
        roi = built(GRID, each=True, **options)
    assert (roi.n_lost, roi.lost_to) == ([1, 1], "overlapping regions (2)")


def test_a_subjects_only_label_keeps_its_name_where_regions_are_pooled(tmp_path):
    atlas = write_volume(tmp_path / "a.nii", [0, 7, 7, 0, 0, 0])
    assert built(GRID, atlas=atlas, each=True).names == ["7"]


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("sub-{{subject}}_space-T1w_label-{}_mask.nii.gz", "FFA"),
        ("{}_{{subject}}.nii", "FFA"),
        ("sub-{{subject}}/{}_mask.nii", "FFA_mask"),
        ("sub-{{subject}}_hemi-{{hemi}}_{}.label", "FFA"),
        ("masks/{{subject}}/{}/mask.nii", "masks/FFA/mask.nii"),
    ],
)
def test_the_names_of_subjects_own_masks_hold_no_subject(pattern, name):
    names = shared_mask_names([pattern.format(region) for region in ("FFA", "PPA")])
    assert names == [name, name.replace("FFA", "PPA")]
