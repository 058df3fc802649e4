# Gives every job of the rules above its stamp, so that none can leave something out of it.
# Each lists the user's files in its param `user_files`, not as inputs: their dates do not count.
from pathlib import Path

from snakemake.io import apply_wildcards, is_callable

from chronobold.workflow.stamps import manifest_file, user_files


def evaluated(rule, item, wildcards):
    """An input or a param, as it was declared, with its functions called."""
    if is_callable(item):
        return rule.apply_input_function(item, wildcards)[0]
    return [evaluated(rule, each, wildcards) for each in item] if isinstance(item, list) else item


def stamp_of(rule):
    inputs, params = list(rule.input._allitems()), list(rule.params.items())
    script = Path(os.path.normpath(os.path.join(str(rule.basedir), rule.script)))

    def files(wildcards):
        values = {name: evaluated(rule, item, wildcards) for name, item in params}
        made = [path for path in user_files(values) if PLAN.makes(path)]
        if not NEEDS_STAMPS:
            return made
        begin()
        read = [(name, evaluated(rule, item, wildcards)) for name, item in inputs]
        output = apply_wildcards(str(rule.output[0]), wildcards)
        return [STAMPS.of_job(output, script, read, values), *made]

    return signed(files)


# A cluster job has been decided on, and a dry run must not create the output folder.
NEEDS_STAMPS = workflow.is_main_process and (os.path.isdir(OUT.root) or not workflow.output_settings.dryrun)

for declared in own_rules().values():
    if declared.script and "manifest" not in declared.params.keys():  # `use rule` reads this file again
        if not str(declared.output[0]).startswith(OUT.root):
            remedy = "Leave out the module's `prefix`, and set `output_dir` in its config."
            sys.exit(f"\n{InputError(workflow.main_snakefile, 'It moves the paths of our results.', remedy)}\n")
        declared.set_input(stamp_of(declared))
        declared.set_params(manifest=manifest_file(OUT.root, str(declared.output[0])))
