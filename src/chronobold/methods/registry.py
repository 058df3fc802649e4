"""The method types. Classes are named, not imported, so that a job loads only its own."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chronobold.methods.base import Decoder

METHODS = {
    "joint": "chronobold.methods.joint.decoder:Joint",
    "time_domain": "chronobold.methods.time_domain:TimeDomain",
    "lss": "chronobold.methods.lss:LSS",
    "lsa": "chronobold.methods.lsa:LSA",
    "adaptive": "chronobold.methods.adaptive.decoder:Adaptive",
    "pattern": "chronobold.methods.pattern:Pattern",
    "spatiotemporal": "chronobold.methods.spatiotemporal:Spatiotemporal",
    "average": "chronobold.methods.average:Average",
    "single_scan": "chronobold.methods.windows.single_scan:SingleScan",
    "window_search": "chronobold.methods.windows.window_search:WindowSearch",
    "mckr": "chronobold.methods.mckr:MCKR",
    "scanwise": "chronobold.methods.scans.scanwise:Scanwise",
    "cnn": "chronobold.methods.scans.cnn:CNN",
    "dbn": "chronobold.methods.networks.dbn:DBN",
    "dml_hmm": "chronobold.methods.networks.dml_hmm:DMLHMM",
}


def module_of(method_type: str) -> str:
    return METHODS[method_type].partition(":")[0]


def decoder_class(method_type: str) -> "type[Decoder]":
    module, _, name = METHODS[method_type].partition(":")
    return getattr(import_module(module), name)
