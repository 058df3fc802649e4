"""`--logger chronobold`: tells chronobold's console of the jobs' progress and of their failures.

Snakemake finds a plug-in by the name of its package, so this one lies outside of chronobold's.
"""

from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent


class LogHandler(LogHandlerBase):
    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def emit(self, record: LogRecord) -> None:
        # Late, since every run of Snakemake on this machine imports the plug-in.
        from chronobold.core.notices import Notice, failure_in, notify

        about = vars(record)
        event = about.get("event")
        if event == LogEvent.RUN_INFO:
            notify(Notice("started"))
        elif event == LogEvent.PROGRESS:
            notify(Notice("progress", done=about["done"], total=about["total"]))
        elif event in (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR):
            for job in about.get("job_error_info", [about]):
                for failure in filter(None, map(failure_in, job.get("log") or ())):
                    notify(failure)
