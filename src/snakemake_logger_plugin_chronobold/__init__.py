"""`--logger chronobold`: tells chronobold's console of the jobs' progress and of their failures.

Snakemake finds a plug-in by the name of its package, so this one lies outside of chronobold's.
"""

from contextlib import suppress
from logging import LogRecord
from pathlib import Path

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from chronobold.core.notices import Notice, notify


def failure_in(log: str) -> Notice | None:
    """What ended a job, if its log says so. That holds on a cluster too."""
    with suppress(OSError):
        error = Path(log).read_text("utf-8", "replace").partition(" ERROR ")[2].rstrip()
        if "\nTraceback " in error:
            unindented = [line for line in error.splitlines() if line[:1].strip()]
            return Notice("crash", unindented[-1])
        if error:
            return Notice("problem", error)
    return None


class LogHandler(LogHandlerBase):
    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def emit(self, record: LogRecord) -> None:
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
