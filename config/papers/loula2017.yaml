# Loula et al. (2017) on the six subjects of Haxby et al. (2001), which are downloaded.
#   snakemake --cores 2 --configfile config/papers/loula2017.yaml
# The paper's other studies: loula2017_simulation, _mirror, _textures and _tuning.
output_dir: results/loula2017
download: {dataset: haxby2001}

preprocess: {high_pass_s: 128}
features: {method: anova, n_voxels: 10000}
cv: {scheme: run, leave_out: 2}

methods:
  time_domain: {sweep_lengths_s: [2.5, 5, 7.5, 10, 20]} # figure 11
  lsa: {} # the paper's GLM
  lss: {} # its GLMs
  spatiotemporal: {}
  joint: {} # ours

paper:
  name: Loula et al. (2017)
  data: the six subjects of Haxby et al. (2001)
  figures:
    - quantity: Accuracy, mean of the paper's four methods
      published: "0.49"
      source: figure 5
      where: {method: [time_domain, lsa, lss, spatiotemporal]}
    - {quantity: Accuracy of time_domain, published: above the other three, source: section 5, where: {method: time_domain}}
    - {quantity: Accuracy of lsa, published: below time_domain, source: section 5, where: {method: lsa}}
    - {quantity: Accuracy of lss, published: below time_domain, source: section 5, where: {method: lss}}
    - {quantity: Accuracy of spatiotemporal, published: below time_domain, source: section 5, where: {method: spatiotemporal}}
    - {quantity: Chance, published: "0.125", source: figure 5, column: chance}
