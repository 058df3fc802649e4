"""The method types. Classes are named, not imported, so that a job loads only its own."""

from functools import cache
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


#: Where another package lists its decoders.
ENTRY_POINTS = "chronobold.methods"


@cache
def installed_methods() -> dict[str, str]:
    """Other packages' decoders by their types. None can take the name of one of ours."""
    from importlib.metadata import entry_points

    found = entry_points(group=ENTRY_POINTS)
    return {each.name: f"{each.module}:{each.attr}" for each in found if each.name not in METHODS}


def decoder_path(method_type: str) -> str:
    """As "module:Class", for one of ours, an import path, or an entry point."""
    if method_type in METHODS:
        return METHODS[method_type]
    if "." in method_type or ":" in method_type:
        return ":".join(method_type.replace(":", ".").rsplit(".", 1))
    return installed_methods()[method_type]


def decoder_class(method_type: str) -> "type[Decoder]":
    module, _, name = decoder_path(method_type).partition(":")
    found: type[Decoder] = getattr(import_module(module), name)
    return found
