# The demo: without a `bids_dir`, a study is simulated and decoded.
# For a study of your own, `chronobold init BIDS_DIR` writes a config; docs/options.md lists every key.
output_dir: results
seed: 0

simulation:
  n_subjects: 3
  design: rapid
  signal: 1.1 # below the default, at which `joint` makes almost no errors

preprocess:
  high_pass_s: 128
  confounds: [motion]

rois:
  brain: {}

features: {method: anova, n_voxels: 1000}
cv: {scheme: run, leave_out: 1}

methods:
  joint: {}
  time_domain: {}
  lss: {}
  lsa: {}
  spatiotemporal: {}
