# The simulation of Loula et al. (2017), figures 4 and 10.
#   snakemake --cores 2 --configfile config/papers/loula2017_simulation.yaml
output_dir: results/loula2017_simulation

loula_simulation:
  n_repetitions: 3 # the paper ran 100
  intervals_s: [3, 4, 5]
  correlations: [0, 0.3, 0.6]
  peaks: [1, 0.1, 0.03, 0.01] # the paper does not say how high a regressor is, so it is swept

features: none
methods: [time_domain, lsa, lss, spatiotemporal, joint]

paper:
  name: Loula et al. (2017)
  data: simulated, 100 repetitions
  figures:
    - {quantity: The smoothed noise's standard deviation, published: "0.72", source: section 4.2, table: loula_simulation.csv, column: noise_sd}
    - quantity: Accuracy of time_domain at 3 s without correlation, mean over the peaks
      published: above the other three
      source: figure 4
      table: loula_simulation.csv
      where: {method: time_domain, interval_s: 3, correlation: 0}
    - quantity: Accuracy of lsa at 3 s without correlation, mean over the peaks
      published: below time_domain
      source: figure 4
      table: loula_simulation.csv
      where: {method: lsa, interval_s: 3, correlation: 0}
    - quantity: Accuracy of lss at 3 s without correlation, mean over the peaks
      published: below time_domain
      source: figure 4
      table: loula_simulation.csv
      where: {method: lss, interval_s: 3, correlation: 0}
    - quantity: Accuracy of spatiotemporal at 3 s without correlation, mean over the peaks
      published: below time_domain
      source: figure 4
      table: loula_simulation.csv
      where: {method: spatiotemporal, interval_s: 3, correlation: 0}
