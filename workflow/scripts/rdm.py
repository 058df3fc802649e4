from chronobold.stages.job import job
from chronobold.stages.rsa_tables import write_distance_tables

with job(snakemake):
    tables = snakemake.output
    write_distance_tables(
        snakemake.input.tables, snakemake.input.designs, tables.rdm, tables.pairs, tables.overall
    )
