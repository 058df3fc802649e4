# The temporal-tuning design of Loula et al. (2017), simulated: the data are not at hand.
#   snakemake --cores 2 --configfile config/papers/loula2017_tuning.yaml
# For a real dataset, add: --config bids_dir=... derivatives_dir=...
# Faces and houses take turns, so a neighbour gives a trial's class away. The report warns of that.
output_dir: results/loula2017_tuning

simulation:
  n_subjects: 3 # the paper has 11
  n_runs: 12
  classes: [face, house]
  design: alternating
  n_trials: 44 # not in the paper: two blocks at each interval
  intervals_s: [1.6, 3.2, 4.8]
  block_s: 20
  rest_s: 10
  tr_s: 1.5

preprocess: {high_pass_s: 128}
features: {method: anova, n_voxels: 10000}
cv: {scheme: run, leave_out: 2}

methods: [time_domain, lsa, lss, spatiotemporal, joint]

paper:
  name: Loula et al. (2017)
  data: temporal tuning, 11 subjects
  figures:
    - quantity: Accuracy at 1.6 s, mean of the paper's four methods
      published: at chance
      source: figure 6
      table: accuracy_by_interval.csv
      where: {interval_s: 1.6, method: [time_domain, lsa, lss, spatiotemporal]}
    - {quantity: Accuracy of time_domain at 3.2 s, published: above lss, source: figure 6, table: accuracy_by_interval.csv, where: {interval_s: 3.2, method: time_domain}}
    - {quantity: Accuracy of lss at 3.2 s, published: below time_domain, source: figure 6, table: accuracy_by_interval.csv, where: {interval_s: 3.2, method: lss}}
    - {quantity: Accuracy of time_domain at 4.8 s, published: above the other three, source: figure 6, table: accuracy_by_interval.csv, where: {interval_s: 4.8, method: time_domain}}
    - {quantity: Accuracy of lsa at 4.8 s, published: below time_domain, source: figure 6, table: accuracy_by_interval.csv, where: {interval_s: 4.8, method: lsa}}
    - {quantity: Accuracy of lss at 4.8 s, published: below time_domain, source: figure 6, table: accuracy_by_interval.csv, where: {interval_s: 4.8, method: lss}}
    - {quantity: Accuracy of spatiotemporal at 4.8 s, published: below time_domain, source: figure 6, table: accuracy_by_interval.csv, where: {interval_s: 4.8, method: spatiotemporal}}
