# Chang, the working-memory task, leaving one subject out: tables II and III, figures 1 and 3.
#
#   snakemake --cores 2 --configfile config/papers/chang.yaml
#
# The data are simulated at the simulator's default amplitudes, where the classifiers make almost
# no errors; a lower `simulation.signal` makes it harder. The paper gives neither the trials' timing
# nor the filter's cut-off: ours are assumed. For a real dataset in a template space, add
#   --config bids_dir=DATASET derivatives_dir=FMRIPREP "rois={atlas: {atlas: ATLAS.nii.gz}}"
# and put six of that atlas's regions under `regions` below.
output_dir: results/chang

simulation:
  n_subjects: 14
  n_runs: 1
  classes: [high_load, low_load]
  design: rapid
  n_trials: 48
  tr_s: 2
  duration_s: 4
  intervals_s: [8, 10, 12]

preprocess: {detrend: true, high_pass_s: null, low_pass_s: 6, confounds: []}

# The paper's atlas has 116 regions, and its PCA takes the whole brain at half the resolution.
rois:
  atlas: {atlas: "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"}
features: {method: supervoxel, p_threshold: 0.01}
cv: {scheme: subject}

methods:
  supervoxel_lda: {type: single_scan, delay_s: 8, classifier: lda}
  supervoxel_rbf: {type: single_scan, delay_s: 8, classifier: rbf_svm}
  supervoxel_svm: {type: single_scan, delay_s: 8, classifier: svm}
  pca_svm: {type: single_scan, delay_s: 8, classifier: svm, features: pca}
  pca_svm_first_scan: {type: single_scan, delay_s: 2, classifier: svm, features: pca}
  dbn_bic:
    type: dbn
    regions: &six
      - left_fusiform
      - right_fusiform
      - left_lateral_occipital
      - right_lateral_occipital
      - left_parahippocampal
      - right_parahippocampal
  dbn_likelihood: {type: dbn, criterion: likelihood, max_parents: 3, regions: *six}
  dml_hmm: {regions: *six, n_starts: 2}

paper:
  name: Chang
  data: a working-memory task, 14 subjects
  figures: # the paper gives errors; these are one minus them
    - {quantity: "Accuracy, supervoxels, LDA", published: "0.688", source: table II, where: {method: supervoxel_lda}}
    - {quantity: "Accuracy, supervoxels, RBF SVM", published: "0.714", source: table II, where: {method: supervoxel_rbf}}
    - {quantity: "Accuracy, supervoxels, linear SVM", published: "0.723", source: table II, where: {method: supervoxel_svm}}
    - {quantity: "Accuracy, PCA, linear SVM", published: "0.765", source: table III, where: {method: pca_svm}}
    - {quantity: "Accuracy, dbn_bic", published: "at chance", source: text, where: {method: dbn_bic}}
    - {quantity: "Accuracy, dbn_likelihood", published: "at chance", source: text, where: {method: dbn_likelihood}}
    - {quantity: "Accuracy, dml_hmm", published: "at chance", source: text, where: {method: dml_hmm}}
    - {quantity: "Share of the discriminating volume inside the GLM's map", published: "0.56", source: figure 1, table: overlap.csv, column: discriminating_in_glm, where: {method: pca_svm}}
    - {quantity: "Share of the GLM's map inside the discriminating volume", published: "0.14", source: figure 1, table: overlap.csv, column: glm_in_discriminating, where: {method: pca_svm}}
