from chronobold.io.results import write_csv
from chronobold.stages.group_maps import COLUMNS, unit_clusters, write_group_maps
from chronobold.stages.job import job

with job(snakemake):
    settings, out = snakemake.params.settings, snakemake.output
    if out.get("maps"):
        write_group_maps(snakemake.input, settings, out.maps, out.table)
    else:
        write_csv(out.table, unit_clusters(snakemake.input.maps, settings), COLUMNS)
