# snakemake --profile profiles/slurm --configfile study.yaml
# The rules estimate their own memory and time. docs/cluster.md says what to adapt.
executor: slurm
jobs: 100 # at once, queued or running
cores: 8 # the most that one job asks for
local-cores: 2 # for the jobs of under a second, which stay on the login node
retries: 2 # each attempt doubles a job's memory and time
latency-wait: 60 # seconds for a file to show on a shared file system

# default-resources:
#   slurm_account: my_lab
#   slurm_partition: short
