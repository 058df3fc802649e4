# The rules that analyses with one cleaning have in common.
include: "common.smk"
include: "ingest.smk"
include: "preprocess.smk"
include: "localiser.smk"
include: "rois.smk"
include: "kernel.smk"
