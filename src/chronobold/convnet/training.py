"""Training the network, with early stopping on scans that it does not learn from."""

import copy
import logging
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from chronobold.convnet.batches import ScanSet
from chronobold.convnet.network import Network
from chronobold.errors import InputError

logger = logging.getLogger(__name__)

_ANNEALING = 1e-3  # the thesis goes from a rate of 1e-3 to 1e-6
_PROGRESS_EVERY_S = 60


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Adam at a constant rate or, if `annealed`, gradient descent at a falling one."""

    annealed: bool
    learning_rate: float
    batch_size: int
    max_epochs: int
    patience: int

    def rate(self, epoch: int) -> float:
        """`epoch` counts from 1."""
        progress = (epoch - 1) / max(self.max_epochs - 1, 1)
        return self.learning_rate * (_ANNEALING**progress if self.annealed else 1)


def train(
    network: Network, training: ScanSet, held_out: ScanSet | None, schedule: Schedule, seed: int
) -> list[dict[str, Any]]:
    """Train in place, and return a row for each epoch. Losses and accuracies weigh classes equally.

    With `held_out` scans, the network ends with the weights that had the lowest loss on them.
    """
    rng = np.random.default_rng(seed)
    optimiser = (torch.optim.SGD if schedule.annealed else torch.optim.Adam)(network.parameters())
    history: list[dict[str, Any]] = []
    best_loss, best_epoch, best_weights = math.inf, 0, None
    for epoch in range(1, schedule.max_epochs + 1):
        optimiser.param_groups[0]["lr"] = schedule.rate(epoch)
        order = rng.permutation(len(training))
        loss, accuracy = _pass(network, training, schedule.batch_size, order, optimiser)
        if not math.isfinite(loss):
            problem = f"The network's loss was not finite in epoch {epoch}."
            raise InputError("learning_rate", problem, "Give the method a lower `learning_rate`.")
        row = {"epoch": epoch, "learning_rate": schedule.rate(epoch)}
        row |= {"loss": loss, "accuracy": accuracy}
        progress = f"loss {loss:.4f}, accuracy {accuracy:.3f}"
        if held_out is None:
            best_epoch = epoch
        else:
            with torch.no_grad():
                loss, accuracy = _pass(network, held_out, schedule.batch_size)
            row |= {"held_out_loss": loss, "held_out_accuracy": accuracy}
            progress += f"; held out: loss {loss:.4f}, accuracy {accuracy:.3f}"
            if loss < best_loss:
                best_loss, best_epoch = loss, epoch
                best_weights = copy.deepcopy(network.state_dict())
        history.append(row)
        logger.info("Epoch %d of at most %d: %s", epoch, schedule.max_epochs, progress)
        if epoch - best_epoch >= schedule.patience:
            break
    if best_weights is not None:
        network.load_state_dict(best_weights)
    logger.info("Keeping the weights of epoch %d.", best_epoch)
    return [row | {"kept": row["epoch"] == best_epoch} for row in history]


def _pass(
    network: Network,
    scans: ScanSet,
    batch_size: int,
    order: Any = None,
    optimiser: torch.optim.Optimizer | None = None,
) -> tuple[float, float]:
    """The loss and accuracy over all `scans`. With an `optimiser` the network learns from them."""
    network.train(optimiser is not None)
    class_weights = network.tensor(scans.class_weights().astype(np.float32))
    total_loss = total_correct = 0.0
    n_done, reported = 0, time.monotonic()
    for values, codes in scans.batches(batch_size, order):
        logits, classes = network(network.tensor(values)), network.tensor(codes)
        weights = class_weights[classes]
        loss = weights @ cross_entropy(logits, classes, reduction="none")
        if optimiser is not None:
            optimiser.zero_grad()
            (loss / min(batch_size, len(scans))).backward()
            optimiser.step()
        total_loss += loss.item()
        total_correct += weights[logits.argmax(dim=1) == classes].sum().item()
        n_done += len(codes)
        if time.monotonic() - reported > _PROGRESS_EVERY_S:
            logger.info("  %d of %d scans", n_done, len(scans))
            reported = time.monotonic()
    return total_loss / len(scans), total_correct / len(scans)
