"""The 3D convolutional network on single scans (Terborg 2021, after Vu et al. 2020)."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le, Lt

from chronobold.core.arrays import Array, Rows
from chronobold.core.errors import warn_of_data
from chronobold.core.folds import inner_folds
from chronobold.core.options import Positive, option
from chronobold.core.runs import Run
from chronobold.methods.base import FeatureMap, Reselect
from chronobold.methods.learn.thresholds import equal_offsets
from chronobold.methods.scans.batches import ScanSet
from chronobold.methods.scans.shifted import DESCRIPTION, ShiftedDecoder

logger = logging.getLogger(__name__)

# Rounded up from benchmarks/label_shift_memory.py.
_TORCH_MB, _CUDA_MB = 1000, 3000
_BATCH_BYTES = {"stride": 32, "pool": 120}  # for each voxel of each scan in a batch
_DENSE_BYTES = 200  # for each voxel: weights, gradients, Adam's moments and the best epoch's copy
_CPU_S = {"stride": 2.5e-7, "pool": 1.5e-6}  # for each voxel of each scan in an epoch
_GPU_SPEEDUP = 30  # a guess, which each retry halves


@dataclass(kw_only=True, eq=False)
class CNN(ShiftedDecoder):
    """Three convolutions and two dense layers. A trial gets its scans' mean log-probability."""

    description = (
        f"{DESCRIPTION}, with a 3D convolutional network, and averaged the log-probabilities of "
        "each test trial's scans"
    )
    takes_default_features = False

    schedule: Literal["early_stopping", "fixed", "thesis"] = option(
        "early_stopping",
        "`early_stopping`: Adam, stopped on held-out training runs. `fixed`: Adam on all training "
        "runs for `max_epochs`. `thesis`: the same with plain gradient descent, at a rate that "
        "falls a thousandfold.",
    )
    max_epochs: Annotated[int, Ge(1), Le(100_000)] = option(
        50, "The most passes over the training scans."
    )
    patience: Annotated[int, Ge(1), Le(100_000)] = option(
        8,
        "`early_stopping`: stop after this many epochs without a lower held-out loss.",
        needs={"schedule": ["early_stopping"]},
    )
    learning_rate: Positive = option(1e-3, "The learning rate; for `thesis`, the first.")
    batch_size: Annotated[int, Ge(1), Le(100_000)] = option(50, "Scans in a batch.")
    dropout: Annotated[float, Ge(0), Lt(1)] = option(0.5, "Dropout in the hidden dense layer.")
    downsampling: Literal["stride", "pool"] = option(
        "stride", "How each convolution halves the grid. Max pooling is several times as slow."
    )
    device: Literal["auto", "cpu", "cuda"] = option(
        "auto", "`auto` uses a GPU if the job sees one. `cuda` also asks the cluster for one."
    )

    @property
    def needs_voxels(self) -> bool:
        return True

    @property
    def is_heavy(self) -> bool:
        return True

    @property
    def wants_gpu(self) -> bool:
        return self.device == "cuda"

    @property
    def scans_in_memory(self) -> int:
        return self.batch_size

    def model_mb(self, n_voxels: int) -> float:
        per_voxel = self.batch_size * _BATCH_BYTES[self.downsampling] + _DENSE_BYTES
        return (_CUDA_MB if self.wants_gpu else _TORCH_MB) + n_voxels * per_voxel / 2**20

    def fit_seconds(self, n_voxels: int, n_scans: int) -> float:
        seconds = self.max_epochs * n_scans * n_voxels * _CPU_S[self.downsampling]
        return seconds / (_GPU_SPEEDUP if self.wants_gpu else 1)

    def unavailable(self) -> str | None:
        if find_spec("torch") is None:
            return "Install PyTorch, for example with `pip install '.[cnn]'` in the checkout."
        return None

    def _fit_scans(self, runs: Sequence[Run], codes: Sequence[Array], labels: list[Array]) -> None:
        if remedy := self.unavailable():
            raise ImportError(f"The network needs a package that is not installed. {remedy}")
        from chronobold.methods.scans.convnet import (
            Network,
            Schedule,
            choose_device,
            repeatable,
            train,
        )

        mask = runs[0].space.mask
        if mask is None or np.ndim(mask) != 3 or np.count_nonzero(mask) != runs[0].n_features:
            raise ValueError("The network needs runs whose `space` has a 3D mask of their voxels.")
        split = self._held_out(runs, codes) if self.schedule == "early_stopping" else None
        training, held_out = split or (ScanSet(runs, labels), None)
        self.n_scans_ = len(training)
        schedule = Schedule(
            annealed=self.schedule == "thesis",
            learning_rate=self.learning_rate,
            batch_size=self.batch_size,
            max_epochs=self.max_epochs,
            patience=self.patience,
        )
        device, scale = choose_device(self.device), training.root_mean_square(self.batch_size) or 1
        logger.info(
            "Training on %d scans at a shift of %g s, with %d held out, on the device '%s'.",
            len(training), self.shift_s_, len(held_out or ()), device,
        )  # fmt: skip
        with repeatable(self.random_state, device):
            pooling = self.downsampling == "pool"
            network = Network(mask, len(self.classes_), scale, self.dropout, pooling).to(device)
            self.history_ = train(network, training, held_out, schedule, self.random_state)
        self.network_, self._unseen = network, held_out
        if held_out is not None and self.history_[-1]["kept"]:
            warn_of_data("The network was still improving in its last epoch. Raise `max_epochs`.")

    def _thresholds(
        self, runs: Sequence[Run], codes: Sequence[Array], reselect: Reselect | None
    ) -> Array:
        """The scans that it stopped on are left out already, which spares training it again."""
        from chronobold.methods.scans.convnet import repeatable

        if self._unseen is None:
            return super()._thresholds(runs, codes, reselect)
        batches = (values for values, _ in self._unseen.batches(self.batch_size))
        with repeatable(self.random_state, self.network_.places.device):
            scores = np.vstack(list(map(self.network_.log_probabilities, batches)))
        return equal_offsets(scores.astype(float), self._unseen.codes)

    def _held_out(
        self, runs: Sequence[Run], codes: Sequence[Array]
    ) -> tuple[ScanSet, ScanSet] | None:
        """Scans to learn from, and a fifth of the subjects, the runs or the one run to stop on."""
        for fold in reversed(inner_folds(runs)):
            learning, own = fold.training(runs, codes)
            tested = fold.testing(runs)
            stopping = list(tested.values()), [codes[i][fold.test[i]] for i in tested]
            training = ScanSet(learning, self._label(learning, own))
            held_out = ScanSet(stopping[0], self._label(*stopping))
            has_all = len(np.unique(training.codes)) == len(self.classes_)
            if has_all and len(np.unique(held_out.codes)) > 1:
                return training, held_out
        warn_of_data(
            "The network cannot hold out training scans without losing a class, so it trains for "
            "`max_epochs` without early stopping."
        )
        return None

    def _batches(self, run: Run, scans: Array) -> Iterator[Array]:
        for first in range(0, len(scans), self.batch_size):
            yield np.array(run.series[scans[first : first + self.batch_size]], np.float32)

    def _scan_scores(self, run: Run, scans: Array) -> Array:
        from chronobold.methods.scans.convnet import repeatable

        with repeatable(self.random_state, self.network_.places.device):
            return np.vstack(list(map(self.network_.log_probabilities, self._batches(run, scans))))

    def run_maps(self, run: Run) -> dict[str, FeatureMap]:
        """Each class's saliency, averaged over the scans that the trials of `run` are read from."""
        from chronobold.methods.scans.convnet import repeatable

        scans = self._test_scans(run)[0]
        with repeatable(self.random_state, self.network_.places.device):
            total = sum(map(self.network_.saliency, self._batches(run, scans)))
        return self._class_maps({"saliency": np.transpose(total) / len(scans)})

    def tables(self) -> dict[str, Rows]:
        return super().tables() | {"learning": self.history_}
