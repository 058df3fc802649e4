# Chu et al. (2011), dataset 3: animate against inanimate objects, as brief events (figure 11).
#
#   snakemake --cores 2 --configfile config/papers/chu2011_objects.yaml
#
# The data are simulated in the paper's design, at the simulator's default amplitudes. The
# simulator's informative regions stand in for the paper's 1,000 voxels from a separate experiment.
# For a real dataset add
#   --config bids_dir=DATASET derivatives_dir=FMRIPREP "rois={it: {mask: IT.nii.gz, map: T.nii.gz, map_threshold: 3}}"
# The paper's SVM trains on one beta map for each picture, over all training runs. Ours has one
# for each trial.
output_dir: results/chu2011_objects

simulation:
  n_subjects: 4
  n_runs: 6
  classes: [animate, inanimate]
  n_trials: 96
  duration_s: 0.3
  # The paper gives the four intervals and a run's length, 544 s. Their shares are assumed.
  intervals_s: [4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 8, 8, 8, 12, 16]
  tr_s: 2

preprocess: {detrend: true, high_pass_s: null, confounds: [], scaling: psc}
rois:
  it: {mask: "{bids_dir}/derivatives/truth/informative_mask.nii.gz"}
features: none
cv: {scheme: run}

methods:
  mckr_krr: {type: mckr, regression: krr, window_s: [0, 14]}
  svc_beta: {type: lsa, classifier: svm, margin: hard}

paper:
  name: Chu et al. (2011)
  data: dataset 3, 4 subjects
  figures:
    - {quantity: "Accuracy, mckr_krr", published: "0.77", source: figure 11, where: {method: mckr_krr}}
    - {quantity: "Accuracy, svc_beta", published: "0.72", source: figure 11, where: {method: svc_beta}}
