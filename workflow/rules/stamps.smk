# Gives every job of the rules above its stamp, so that none can leave something out of it.
# Each lists the user's files in its param `user_files`, not as inputs: their dates do not count.
from pathlib import Path

from snakemake.io import apply_wildcards

from chronobold.workflow.stamps import manifest_file, user_files


def add_stamp(rule):
    declared, output = internals.DeclaredRule(rule), str(rule.output[0])
    script = Path(os.path.normpath(os.path.join(str(rule.basedir), rule.script)))

    def files(wildcards):
        params = declared.params(wildcards)
        made = [path for path in user_files(params) if PLAN.makes(path)]
        if not NEEDS_STAMPS:
            return made
        begin()
        result = apply_wildcards(output, wildcards)
        return [STAMPS.of_job(result, script, declared.inputs(wildcards), params), *made]

    declared.add(files, manifest=manifest_file(OUT.root, output))


# A cluster job has been decided on, and a dry run must not create the output folder.
NEEDS_STAMPS = workflow.is_main_process and (os.path.isdir(OUT.root) or not workflow.output_settings.dryrun)

for declared in own_rules().values():
    if declared.script and "manifest" not in declared.params.keys():  # `use rule` reads this file again
        if not str(declared.output[0]).startswith(OUT.root):
            remedy = "Leave out the module's `prefix`, and set `output_dir` in its config."
            sys.exit(f"\n{InputError(workflow.main_snakefile, 'It moves the paths of our results.', remedy)}\n")
        add_stamp(declared)
