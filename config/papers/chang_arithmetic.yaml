# Chang, the arithmetic task, leaving one subject out: tables I and III, and figure 1.
#
#   snakemake --cores 2 --configfile config/papers/chang_arithmetic.yaml
#
# The data are simulated at the simulator's default amplitudes. The paper gives blocks of 15 scans,
# of which the middle nine are used. The TR, the number of blocks and the filter's cut-off are
# assumed. For a real dataset in a template space, add
#   --config bids_dir=DATASET derivatives_dir=FMRIPREP "rois={atlas: {atlas: ATLAS.nii.gz}}"
output_dir: results/chang_arithmetic

simulation:
  n_subjects: 7
  n_runs: 1
  classes: [equation, control]
  design: block
  n_trials: 16
  tr_s: 2
  block_s: 30
  rest_s: 0

preprocess: {detrend: true, high_pass_s: null, low_pass_s: 6, confounds: []}

rois:
  atlas: {atlas: "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"}
features: {method: supervoxel, p_threshold: 0.01}
cv: {scheme: subject}

methods:
  supervoxel_lda: {type: spatiotemporal, window_s: &middle [6, 24], classifier: lda}
  supervoxel_rbf: {type: spatiotemporal, window_s: *middle, classifier: rbf_svm}
  supervoxel_svm: {type: spatiotemporal, window_s: *middle, classifier: svm}
  pca_svm: {type: spatiotemporal, window_s: *middle, classifier: svm, features: pca}

paper:
  name: Chang
  data: a mental-arithmetic task, 7 subjects
  figures: # the paper gives errors; these are one minus them
    - {quantity: "Accuracy, supervoxels, LDA", published: "0.788", source: table I, where: {method: supervoxel_lda}}
    - {quantity: "Accuracy, supervoxels, RBF SVM", published: "0.838", source: table I, where: {method: supervoxel_rbf}}
    - {quantity: "Accuracy, supervoxels, linear SVM", published: "0.824", source: table I, where: {method: supervoxel_svm}}
    - {quantity: "Accuracy, PCA, linear SVM", published: "0.879", source: table III, where: {method: pca_svm}}
    - {quantity: "Share of the discriminating volume inside the GLM's map", published: "0.47", source: figure 1, table: overlap.csv, column: discriminating_in_glm, where: {method: pca_svm}}
    - {quantity: "Share of the GLM's map inside the discriminating volume", published: "0.14", source: figure 1, table: overlap.csv, column: glm_in_discriminating, where: {method: pca_svm}}
