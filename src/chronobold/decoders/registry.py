"""The method types. Classes are named, not imported, so that a job loads only its own."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chronobold.decoders.base import Decoder

METHODS = {
    "joint": "chronobold.decoders.joint:Joint",
    "time_domain": "chronobold.decoders.time_domain:TimeDomain",
    "lss": "chronobold.decoders.lss:LSS",
    "lsa": "chronobold.decoders.lsa:LSA",
    "spatiotemporal": "chronobold.decoders.spatiotemporal:Spatiotemporal",
    "average": "chronobold.decoders.average:Average",
    "single_scan": "chronobold.decoders.single_scan:SingleScan",
    "window_search": "chronobold.decoders.window_search:WindowSearch",
    "mckr": "chronobold.decoders.mckr:MCKR",
    "scanwise": "chronobold.decoders.scanwise:Scanwise",
    "cnn": "chronobold.decoders.cnn:CNN",
    "dbn": "chronobold.decoders.dbn:DBN",
    "dml_hmm": "chronobold.decoders.dml_hmm:DMLHMM",
}


def module_of(method_type: str) -> str:
    return METHODS[method_type].partition(":")[0]


def decoder_class(method_type: str) -> "type[Decoder]":
    module, _, name = METHODS[method_type].partition(":")
    return getattr(import_module(module), name)
