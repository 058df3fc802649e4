# Several analyses: the rules that they have in common, and each one's own.
from chronobold.io.layout import slug


include: "common.smk"
include: "dataset.smk"
include: "ingest.smk"
include: "preprocess.smk"


CLEANING_RULES = list(own_rules())


include: "localiser.smk"
include: "rois.smk"
include: "kernel.smk"


COMMON_RULES = list(own_rules())


def declare(plan, suffix, exclude):
    """Declare a plan's rules as `decode__name` and so on, and return their namespace."""
    settings = {"plan": plan, "environment": ENVIRONMENT}
    return internals.use_module(workflow, suffix, "module.smk", settings, exclude=exclude)


def declare_analysis(plan):
    common = COMMON_RULES if plan.layout.shares_rois else CLEANING_RULES
    return declare(plan, "__" + slug(plan.name).replace("+", "_"), common)


for name, cleaning in PLAN.cleanings.items():
    declare(cleaning, f"___{name}", [])

ANALYSES = {name: declare_analysis(plan) for name, plan in PLAN.analyses.items()}
WANTED = {str(path) for each in ANALYSES.values() for path in each.wanted_tables()}


def wanted_tables():
    return sorted({OUT.top(os.path.basename(path)) for path in WANTED})


def table_rules():
    """By rule, the tables at the top of an analysis's folder, with each analysis's path."""
    found = {}
    for name, each in ANALYSES.items():
        for rule_name, declared in own_rules().items():
            for path in map(str, declared.output):
                if os.path.dirname(path) == each.OUT.root and path.endswith((".csv", ".json")):
                    tables = found.setdefault(rule_name.partition("__")[0], {})
                    tables.setdefault(os.path.basename(path), {})[name] = path
    return found


include: "joining.smk"
