# The textures design of Loula et al. (2017), simulated: the data are not at hand.
#   snakemake --cores 2 --configfile config/papers/loula2017_textures.yaml
# For a real dataset, add: --config bids_dir=... derivatives_dir=...
output_dir: results/loula2017_textures

simulation:
  n_subjects: 7 # the paper's acquisitions
  n_runs: 6
  classes: [texture1, texture2, texture3, texture4, texture5, texture6]
  n_trials: 54 # not in the paper
  intervals_s: [4, 8]
  duration_s: 1
  tr_s: 2.4

preprocess: {high_pass_s: 128}
features: {method: anova, n_voxels: 10000}
cv: {scheme: run, leave_out: 1}

methods: [time_domain, lsa, lss, spatiotemporal, joint]

paper:
  name: Loula et al. (2017)
  data: textures, 7 acquisitions of 4 subjects
  figures:
    - quantity: Accuracy, mean of the paper's four methods
      published: "0.43"
      source: figure 5
      where: {method: [time_domain, lsa, lss, spatiotemporal]}
    - {quantity: Accuracy of time_domain, published: second, source: section 5, where: {method: time_domain}}
    - {quantity: Accuracy of lss, published: above time_domain, source: section 5, where: {method: lss}}
    - {quantity: Accuracy of lsa, published: below time_domain, source: section 5, where: {method: lsa}}
    - {quantity: Accuracy of spatiotemporal, published: below time_domain, source: section 5, where: {method: spatiotemporal}}
    - {quantity: Chance, published: "0.167", source: figure 5, column: balanced_chance}
