"""Trial-by-trial decoding of task fMRI.

The names in `__all__` are the public API, described in docs/api.md. Every other module is internal
and may change. Names are imported on first use, because each of the workflow's jobs imports this.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chronobold._moved import keep_released_paths

__version__ = "0.1.0"

keep_released_paths()

if TYPE_CHECKING:
    from chronobold.core.errors import DataWarning, InputError
    from chronobold.core.options import option
    from chronobold.core.runs import Events, Run, Space
    from chronobold.evaluation.api import Evaluation, cross_validate, timecourse
    from chronobold.evaluation.checking import check_decoder
    from chronobold.evaluation.distances import crossnobis
    from chronobold.evaluation.searchlight.maps import searchlight
    from chronobold.io.models import load_model, save_model
    from chronobold.methods.adaptive.decoder import Adaptive
    from chronobold.methods.average import Average
    from chronobold.methods.base import Decoder
    from chronobold.methods.joint.decoder import Joint
    from chronobold.methods.lsa import LSA
    from chronobold.methods.lss import LSS
    from chronobold.methods.mckr import MCKR
    from chronobold.methods.networks.dbn import DBN
    from chronobold.methods.networks.dml_hmm import DMLHMM
    from chronobold.methods.pattern import Pattern
    from chronobold.methods.scans.cnn import CNN
    from chronobold.methods.scans.scanwise import Scanwise
    from chronobold.methods.spatiotemporal import Spatiotemporal
    from chronobold.methods.time_domain import TimeDomain
    from chronobold.methods.windows.single_scan import SingleScan
    from chronobold.methods.windows.window_search import WindowSearch
    from chronobold.report.opened import open_results
    from chronobold.workflow.hosting import snakefile
    from chronobold.workflow.notebook import load_runs

__all__ = [
    "CNN", "DBN", "DMLHMM", "LSA", "LSS", "MCKR", "Adaptive", "Average", "DataWarning", "Decoder",
    "Evaluation", "Events", "InputError", "Joint", "Pattern", "Run", "Scanwise", "SingleScan",
    "Space", "Spatiotemporal", "TimeDomain", "WindowSearch", "check_decoder", "cross_validate",
    "crossnobis", "load_model", "load_runs", "open_results", "option", "save_model", "searchlight",
    "snakefile", "timecourse",
]  # fmt: skip

# The decoders' homes are in their registry.
_HOMES = {
    "chronobold.core.runs": ("Events", "Run", "Space"),
    "chronobold.methods.base": ("Decoder",),
    "chronobold.core.errors": ("DataWarning", "InputError"),
    "chronobold.evaluation.api": ("Evaluation", "cross_validate", "timecourse"),
    "chronobold.evaluation.distances": ("crossnobis",),
    "chronobold.evaluation.searchlight.maps": ("searchlight",),
    "chronobold.core.options": ("option",),
    "chronobold.evaluation.checking": ("check_decoder",),
    "chronobold.report.opened": ("open_results",),
    "chronobold.io.models": ("load_model", "save_model"),
    "chronobold.workflow.hosting": ("snakefile",),
    "chronobold.workflow.notebook": ("load_runs",),
}

if not TYPE_CHECKING:  # so that type checkers still report a mistyped name

    def __getattr__(name: str) -> Any:
        from chronobold.methods.registry import METHODS

        homes = {name: module for module, names in _HOMES.items() for name in names}
        homes |= {path.partition(":")[2]: path.partition(":")[0] for path in METHODS.values()}
        if name not in homes:
            raise AttributeError(f"module 'chronobold' has no attribute '{name}'")
        return getattr(import_module(homes[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
