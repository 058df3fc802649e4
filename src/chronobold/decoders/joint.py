"""Joint decoding: all of a run's labels are inferred together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decoders.base import Decoder, FeatureMap, Table
from chronobold.joint.whitening import noise_correlation, whiten
from chronobold.learn.classifiers import softmax
from chronobold.learn.ridge import RidgePath
from chronobold.learn.scan_regression import Readout, course_patterns, scan_groups, unstack_scans
from chronobold.signal.design import class_regressors, nuisance_regressors, regressors


@dataclass(kw_only=True, eq=False)
class Joint(Decoder):
    """Infer all of a run's labels together, so that each trial explains its neighbours away."""

    description = (
        "learnt spatial filters and the response's delay on the training runs, and inferred the "
        "classes of all trials of a test run together"
    )
    takes_default_features = False

    @property
    def uses_kernel(self) -> bool:
        return True

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        classes = np.arange(len(self.classes_))

        def courses(delay_s: float) -> list[Array]:
            pairs = zip(runs, codes, strict=True)
            return [class_regressors(r, c, classes, delay_s)[r.scans] for r, c in pairs]

        def white(rows: Sequence[Array]) -> Array:
            pairs = zip(runs, rows, strict=True)
            return np.vstack([whiten(run, each, self._correlation) for run, each in pairs])

        pairs = zip(runs, courses(6.0), strict=True)
        self._correlation = float(np.mean([noise_correlation(run, x) for run, x in pairs]))
        groups = scan_groups(runs)
        if self.n_features_in_ >= len(groups):
            half = [white([a.products(b)[np.ix_(a.scans, b.scans)] for a in runs]).T for b in runs]
            path = RidgePath(groups, kernel=white(half))
        else:
            path = RidgePath(groups, features=white([run.series[run.scans] for run in runs]))
        delays_s = np.arange(3.0, 9.1, 0.5)
        targets = np.stack([white(courses(each)) for each in delays_s], axis=1)
        flat = targets.reshape(len(targets), -1)
        errors = [
            ((flat - path.left_out(flat, each)) ** 2).reshape(targets.shape).sum(axis=(0, 2))
            for each in path.penalties
        ] / (targets**2).sum(axis=(0, 2))
        penalty, delay = np.unravel_index(errors.argmin(), errors.shape)
        self.penalty_, self.delay_s_ = path.penalties[penalty], float(delays_s[delay])
        design = targets[:, delay]
        left_out = path.left_out(design, self.penalty_)
        self._signatures = np.linalg.lstsq(design, left_out)[0]
        self._precision = np.linalg.pinv(np.cov((left_out - design @ self._signatures).T))
        solution = path.solve(design, self.penalty_)
        self._runs = runs
        if not path.is_dual:
            self.readout_ = Readout(solution)
            return
        dual = unstack_scans(runs, solution)
        for run, each in zip(runs, dual, strict=True):
            whitener = whiten(run, np.eye(run.scans.sum()), self._correlation)
            each[run.scans] = whitener.T @ each[run.scans]
        self.readout_ = Readout(runs=runs, dual=dual)

    def _scores(self, run: Run) -> Array:
        def white(columns: Array) -> Array:
            return whiten(run, columns[run.scans], self._correlation)

        nuisance = white(nuisance_regressors(run, self.delay_s_))
        responses = white(regressors(run, run.trials + run.context, self.delay_s_))
        responses -= nuisance @ np.linalg.lstsq(nuisance, responses)[0]
        filters = self._precision @ self._signatures.T
        overlap, similarity = responses.T @ responses, self._signatures @ filters
        field = responses.T @ white(self.readout_.apply(run)) @ filters
        field -= np.outer(overlap.diagonal(), similarity.diagonal()) / 2
        np.fill_diagonal(overlap, 0)
        beliefs = softmax(np.zeros_like(field))
        for coldness in np.r_[np.linspace(0.1, 1, 15), np.ones(10)]:
            for trial, row in enumerate(overlap):
                beliefs[trial] = softmax(coldness * (field[trial] - row @ beliefs @ similarity))
        return (field - overlap @ beliefs @ similarity)[: len(run.trials)]

    def state(self) -> dict[str, Array]:
        """What `restore` needs. Only "weights" (features, outputs) depends on the features."""
        return {
            "weights": self.readout_.weights,
            "signatures": self._signatures,
            "precision": self._precision,
            "correlation": np.array(self._correlation),
            "delay_s": np.array(self.delay_s_),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Take over a `state`. The caller sets `classes_` and `n_features_in_`."""
        self.readout_ = Readout(state["weights"])
        self._signatures, self._precision = state["signatures"], state["precision"]
        self._correlation, self.delay_s_ = float(state["correlation"]), float(state["delay_s"])

    def maps(self) -> dict[str, FeatureMap]:
        patterns = course_patterns(self._runs, [self.readout_.apply(run) for run in self._runs])
        return self._class_maps({"weights": self.readout_.weights, "patterns": patterns})

    def tables(self) -> dict[str, Table]:
        return {"fit": [{"delay_s": self.delay_s_, "penalty": self.penalty_}]}

    def run_tables(self, run: Run) -> dict[str, Table]:
        return {"courses": self._course_table(run, self.readout_.apply(run))}
