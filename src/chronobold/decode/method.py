"""A method as a job receives it."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from chronobold.decoders.base import Decoder
from chronobold.features.options import FeatureOptions


@dataclass(frozen=True)
class Method:
    """`decoder` is "module:Class". Its `params` have passed the config's checks."""

    name: str
    decoder: str
    params: dict[str, Any]
    features: FeatureOptions
    seed: int = 0

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "Method":
        features = FeatureOptions(**settings["features"])
        return cls(
            settings["name"], settings["decoder"], settings["params"], features, settings["seed"]
        )

    def build(self, n_jobs: int = 1) -> Decoder:
        module, _, name = self.decoder.partition(":")
        decoder: type[Decoder] = getattr(import_module(module), name)
        return decoder(**self.params, random_state=self.seed, n_jobs=n_jobs)
