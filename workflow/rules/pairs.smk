from chronobold.stages import rsa_models


rule pairwise_pairs:
    input:
        pairwise=OUT.top("pairwise.csv"),
        designs=lambda w: PLAN.design_files(),
    output:
        pairs=OUT.top("pairwise_pairs.csv"),
        fits=OUT.top("pairwise_rsa.csv"),
    log:
        OUT.log("pairwise_pairs"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("rsa"),
        user_files=lambda w: rsa_models.model_files(PLAN),
    script:
        "../scripts/pairwise_pairs.py"
