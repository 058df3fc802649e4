"""AFNI's first level: the coefficients of the stimuli in a bucket of 3dDeconvolve or 3dREMLfit."""

import html
import os
import re
from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.errors import InputError
from chronobold.datasets.first_level.options import Beta
from chronobold.io.files import read_text, warn
from chronobold.io.nifti import open_image

#: A bucket of coefficients alone has no suffix.
_COEFFICIENT = re.compile(r"(.+)#(\d+)(?:_Coef)?")
_NO_STIMULUS = re.compile(r"Run#\d+Pol|.*_GLT|.*\[\d+\]|Ort#\d+")
_WORD = r"""(?:'[^']*'|"[^"]*"|\S+)"""
_STIMULUS = re.compile(rf"-stim_times(\w*)\s+(\d+)\s+{_WORD}\s+['\"]?(\w+)")
#: Responses whose several coefficients are a shape. Of SPMG's, the first is the response's size.
_SHAPES = ("TENT", "CSPLIN", "POLY", "SIN", "EXPR")
_AFNI_EXTENSION = 4


def _attribute(image: object, name: str) -> str:
    header = image.header  # type: ignore[attr-defined]
    if hasattr(header, "info"):
        return str(header.info.get(name, ""))
    own = (e for e in getattr(header, "extensions", ()) if e.get_code() == _AFNI_EXTENSION)
    text = "".join(extension.content.decode("utf-8", "replace") for extension in own)
    found = re.search(rf'atr_name="{name}"[^>]*>(.*?)</AFNI_atr>', text, re.DOTALL)
    # A long string is stored in several quoted pieces.
    return html.unescape("".join(re.findall(r'"([^"]*)"', found[1] if found else "")))


@dataclass(frozen=True)
class _Command:
    """What 3dDeconvolve's command line says of the labels."""

    text: str

    def _labels(self, option: str) -> dict[str, str]:
        found = re.findall(rf"-{option}\s+(\d+)\s+({_WORD})", self.text)
        return {number: label.strip("'\"") for number, label in found}

    def others(self) -> set[str]:
        """The labels of the baseline's regressors and of contrasts."""
        stimuli = self._labels("stim_label")
        baseline = {
            stimuli.get(n, f"Stim#{n}") for n in re.findall(r"-stim_base\s+(\d+)", self.text)
        }
        vectors = re.findall(rf"-ortvec\s+{_WORD}\s+(\S+)", self.text)
        return baseline | {*vectors, *self._labels("glt_label").values()} - {*stimuli.values()}

    def responses(self) -> dict[str, tuple[bool, str]]:
        """By label: whether each event has coefficients of its own, and the response's name."""
        names = self._labels("stim_label")
        found = _STIMULUS.findall(self.text)
        return {names.get(n, f"Stim#{n}"): (kind == "_IM", shape) for kind, n, shape in found}


def read_afni(path: str) -> list[Beta]:
    """Statistics, contrasts, the baseline, derivatives and modulators are passed over.

    The design matrix beside the bucket, if it is there, tells each coefficient's run and onset.
    """
    image = open_image(path)
    labels = _attribute(image, "BRICK_LABS").strip("~").split("~")
    if len(labels) != (count := int(np.prod(image.shape[3:]))):
        problem = f"It has {count} sub-bricks, and {len(labels) * bool(labels[0])} labels."
        raise InputError(path, problem, "Give the bucket as AFNI wrote it, or use `images`.")
    history = _attribute(image, "HISTORY_NOTE").replace("\\n", " ")
    matches = {
        i: found for i, label in enumerate(labels) if (found := _COEFFICIENT.fullmatch(label))
    }
    matrix = _Matrix.beside(path, history)
    command = _Command(f"{history} {matrix.attributes.get('CommandLine', '') if matrix else ''}")
    others, responses, betas = command.others(), command.responses(), []
    for volume, match in matches.items():
        name, number = match[1], int(match[2])
        is_single, response = responses.get(name, (True, ""))
        n_terms = int(response[4:]) if response in ("SPMG2", "SPMG3") else 1
        if name in others or _NO_STIMULUS.fullmatch(name):
            continue
        if response.startswith(_SHAPES):
            warn(path, f"'{name}' was modelled by {response}, has no single beta, and is no trial.")
        elif number % n_terms == 0 if is_single else number == 0:
            beta = Beta(name, path, volume)
            betas += matrix.placed(beta, f"{name}#{number}", is_single) if matrix else [beta]
    if not betas:
        problem = (
            f"None of its labels is a stimulus's coefficient in one run: {', '.join(labels[:6])}."
        )
        raise InputError(path, problem, "Model the runs apart, or use -stim_times_IM.")
    return betas


def _indices(text: str) -> list[int]:
    """AFNI writes a range as `0..40`."""
    spans = ([int(end) for end in part.split("..")] for part in text.split(","))
    return [index for span in spans for index in range(span[0], span[-1] + 1)]


class _Matrix:
    """An `.xmat.1D` file, whose rows are the scans of all runs that were not censored."""

    def __init__(self, path: str) -> None:
        text = read_text(path)
        pairs = re.findall(r'^#?\s*(\w+) = "(.*)"\s*$', text, re.MULTILINE)
        self.attributes = {name: html.unescape(value) for name, value in pairs}
        try:
            self._columns = [name.strip() for name in self.attributes["ColumnLabels"].split(";")]
            self._scans = np.array(_indices(self.attributes["GoodList"]))
            self._starts = np.array(_indices(self.attributes.get("RunStart", "0")))
            self._tr_s = float(self.attributes["RowTR"])
            rows = re.findall(r"^[ \t]*[-+\d.].*", text, re.MULTILINE)
            self._values = np.array(" ".join(rows).split(), float).reshape(len(self._scans), -1)
        except (KeyError, ValueError):
            remedy = "Restore it, or move it out of the bucket's folder."
            raise InputError(path, "It is not a whole design matrix of AFNI.", remedy) from None
        self._path = path

    @classmethod
    def beside(cls, bucket: str, history: str) -> "_Matrix | None":
        """The one that the bucket's history names, or else that of the bucket's own name."""
        named = re.findall(r"-(?:x1D|matrix)\s+(\S+)", history)[-1:]
        own = re.sub(r"\+\w+\.HEAD$|\.nii(\.gz)?$", "", os.path.basename(bucket)) + ".xmat.1D"
        names = [os.path.basename(name) for name in named] or [own]
        path = os.path.join(os.path.dirname(bucket), names[0])
        return cls(path) if os.path.isfile(path) else None

    def placed(self, beta: Beta, label: str, is_single: bool) -> list[Beta]:
        """With its run and, for one event, the last scan before its response; or else nothing."""
        if label not in self._columns:
            problem = (
                f"It has no column '{label}', so it is not the matrix of the bucket beside it."
            )
            raise InputError(self._path, problem, "Restore it, or move it out of that folder.")
        scans = self._scans[self._values[:, self._columns.index(label)] != 0]
        runs = np.unique(self._starts.searchsorted(scans, "right"))
        if len(runs) != 1:
            why = "spans several runs" if len(runs) else "has no scan that was kept"
            warn(beta.file, f"The regressor '{label}' {why}, and is no trial.")
            return []
        onset = float(max(scans[0] - 1 - self._starts[runs[0] - 1], 0) * self._tr_s)
        return [replace(beta, run=str(runs[0]), onsets=(onset,) if is_single else ())]
