# A stamp's name holds a digest of a stage's settings (see chronobold.plan.settings). The older
# stamp is removed, so that going back to earlier settings also counts as a change.
rule stamp:
    localrule: True
    output:
        OUT.top(".chronobold/stamps/{slot,[^/]+}/{digest,[0-9a-f]+}"),
    log:
        OUT.log("stamp", "{slot}", "{digest}"),
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output[0], parent=True),
    shell:
        "(rm -f -- {params.folder:q}/* && touch -- {output:q}) 2> {log:q}"
