# An analysis or a cleaning, in a namespace of its own. `config` goes to every job, so it is emptied.
PLAN, ENVIRONMENT = config.pop("plan"), config.pop("environment")


include: f"{'cleaning' if PLAN.config.analyses else 'analysis'}.smk"
