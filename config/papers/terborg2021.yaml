# Terborg (2021): faces against scrambled faces in OpenNeuro ds000117, across subjects.
#
#   snakemake --cores 8 --configfile config/papers/terborg2021.yaml \
#     --config bids_dir=/data/ds000117 derivatives_dir=/data/ds000117/derivatives/fmriprep
#
# It needs PyTorch and images in an MNI space; where there are several, add `space=...`. The networks
# are work for a GPU. The target `scan_labels` gives the shifts alone (the thesis's table 4.1).
# docs/label_shift.md says where each of the thesis's figures is found, and what differs.

task: facerecognition

events:
  label_column: stim_type
  # The thesis merges the faces after labelling, and so excludes 29% of the scans and not 20%.
  classes: {face: [FAMOUS, UNFAMILIAR], scrambled: [SCRAMBLED]}
  # The thesis adds each trial's fixation period to its shift. The published onsets are already
  # those of the pictures, so without this line every shift is about 0.5 s longer.
  offset_column: circle_duration

preprocess:
  smoothing_fwhm_mm: 8
  detrend: false
  high_pass_s: null
  confounds: []
  scaling: psc_rest

rois:
  brain: {}
  # The thesis takes the 226 strongest voxels, at y of -15 mm or less, of Neurosynth's association
  # test map for "face". Without that file, the ventral part of the back of the brain stands in.
  face:
    y_mm: [null, -15]
    z_mm: [null, 0]
    # map: face_association-test_z_FDR_0.01.nii.gz
    # top_fraction: 0.001

label_shift:
  roi: face
  range_s: [0, 10]
  step_s: 0.1
  criterion: variance

features: {method: none}

# The thesis tests sub-15 alone, and trains on the first three runs: add `runs: [1, 2, 3]` for that.
cv: {scheme: subject}

# Each is also decoded at zero shift. The networks train as the code of Vu et al. does, which the
# thesis ran. On a cluster, give them `device: cuda`.
methods:
  cnn_50: {type: cnn, schedule: fixed, max_epochs: 50, learning_rate: 0.0001, downsampling: pool}
  cnn_10: {type: cnn, schedule: fixed, max_epochs: 10, learning_rate: 0.0001, downsampling: pool}
  scanwise: {classifier: lda, max_scans: 4000}
