# Choupan et al.: faces against houses in a slow event-related design, on simulated data.
#
#   snakemake --cores 2 --configfile config/papers/choupan.yaml
#
# For a real study, add `--config bids_dir=... derivatives_dir=...`; `simulation` is then unused.
# The simulator's signal and noise are its defaults, so the scores are not the paper's.
# docs/windows.md says where each of the paper's tables and figures is found.
output_dir: results/choupan
seed: 0

simulation:
  n_subjects: 1 # paper: 4, of whom the first gives table 1 and figures 2 to 9
  n_runs: 6
  classes: [face, house]
  n_trials: 20
  duration_s: 0.5
  intervals_s: [24.5, 25.5, 26.5] # paper: 25 s of rest, jittered by an amount that it does not state
  tr_s: 0.568

preprocess: {detrend: true, high_pass_s: null, confounds: [], scaling: zscore}

# Paper: the 7,547 voxels of the inferior temporal gyri. The simulated brain has 5,469.
rois:
  brain: {}

features: {method: forest, fraction: 0.01, n_trees: 1000}
cv: {scheme: run, leave_out: 1}

methods:
  single_svm: {type: single_scan, classifier: svm, range_s: [4, 7]}
  single_forest:
    type: single_scan
    classifier: forest
    range_s: [4, 7]
    n_trees: 100 # paper: 1,000

  # The first 45 scans after the onset, and all 990 windows.
  st_svm: {type: window_search, classifier: svm, range_s: [0.568, 25.56]}
  st_forest:
    type: window_search
    classifier: forest
    range_s: [0.568, 25.56]
    step_s: 4.5 # 21 windows; remove it for the paper's 990
    n_trees: 50 # paper: 1,000

  # Table 2 and figure 10: the first 11 s only.
  st_forest_11s:
    type: window_search
    classifier: forest
    range_s: [0.568, 11]
    step_s: 2.8 # 10 windows; remove it for all 171
    n_trees: 50 # paper: 1,000
