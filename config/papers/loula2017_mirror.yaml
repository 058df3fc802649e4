# Loula et al. (2017) on mirror-reversed text (OpenfMRI ds006), from your fMRIPrep output.
#   snakemake --cores 2 --configfile config/papers/loula2017_mirror.yaml \
#     --config bids_dir=/data/ds006 derivatives_dir=/data/ds006/derivatives/fmriprep
# Add `space=...` if fMRIPrep wrote several.
output_dir: results/loula2017_mirror
task: livingnonlivingdecisionwithplainormirrorreversedtext
sessions: [pre] # the paper has six runs a subject, and does not say of which session

events:
  classes: {plain: [pl_ns, pl_sw], mirror: [mr_ns, mr_sw]} # `junk` stays in the model as nuisance
preprocess: {high_pass_s: 128, confounds: [motion]}
features: {method: anova, n_voxels: 10000}
cv: {scheme: run, leave_out: 1}

methods: [time_domain, lsa, lss, spatiotemporal, joint]

paper:
  name: Loula et al. (2017)
  data: mirror-reversed text, 14 subjects
  figures:
    - quantity: Accuracy, mean of the paper's four methods
      published: "0.76"
      source: figure 5
      where: {method: [time_domain, lsa, lss, spatiotemporal]}
    - {quantity: Accuracy of time_domain, published: between lsa and spatiotemporal, source: section 5, where: {method: time_domain}}
    - {quantity: Accuracy of lsa, published: below time_domain, source: section 5, where: {method: lsa}}
    - {quantity: Accuracy of spatiotemporal, published: above time_domain, source: section 5, where: {method: spatiotemporal}}
