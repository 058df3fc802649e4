"""Trial-by-trial decoding of task fMRI.

The names in `__all__` are the public API, described in docs/api.md. Every other module is internal
and may change. Names are imported on first use, because each of the workflow's jobs imports this.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from chronobold.data import Events, Run, Space
    from chronobold.decoders.average import Average
    from chronobold.decoders.base import Decoder
    from chronobold.decoders.cnn import CNN
    from chronobold.decoders.dbn import DBN
    from chronobold.decoders.dml_hmm import DMLHMM
    from chronobold.decoders.joint import Joint
    from chronobold.decoders.lsa import LSA
    from chronobold.decoders.lss import LSS
    from chronobold.decoders.mckr import MCKR
    from chronobold.decoders.scanwise import Scanwise
    from chronobold.decoders.single_scan import SingleScan
    from chronobold.decoders.spatiotemporal import Spatiotemporal
    from chronobold.decoders.time_domain import TimeDomain
    from chronobold.decoders.window_search import WindowSearch
    from chronobold.errors import DataWarning, InputError
    from chronobold.inference.evaluation import Evaluation, cross_validate
    from chronobold.models.store import load_model, save_model

__all__ = [
    "CNN", "DBN", "DMLHMM", "LSA", "LSS", "MCKR", "Average", "DataWarning", "Decoder",
    "Evaluation", "Events", "InputError", "Joint", "Run", "Scanwise", "SingleScan", "Space",
    "Spatiotemporal", "TimeDomain", "WindowSearch", "cross_validate", "load_model", "save_model",
]  # fmt: skip

# The decoders' homes are in their registry.
_HOMES = {
    "chronobold.data": ("Events", "Run", "Space"),
    "chronobold.decoders.base": ("Decoder",),
    "chronobold.errors": ("DataWarning", "InputError"),
    "chronobold.inference.evaluation": ("Evaluation", "cross_validate"),
    "chronobold.models.store": ("load_model", "save_model"),
}

if not TYPE_CHECKING:  # so that type checkers still report a mistyped name

    def __getattr__(name: str) -> Any:
        from chronobold.decoders.registry import METHODS

        homes = {each: module for module, names in _HOMES.items() for each in names}
        homes |= {path.partition(":")[2]: path.partition(":")[0] for path in METHODS.values()}
        if name not in homes:
            raise AttributeError(f"module 'chronobold' has no attribute '{name}'")
        return getattr(import_module(homes[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
