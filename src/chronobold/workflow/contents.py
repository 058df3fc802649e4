"""Digests of what the user's files hold, so that a file's date and place do not count."""

import hashlib
import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from chronobold.io.files import write_text

_SMALL_BYTES = 2**20
_END_BYTES = 2**12
# On a file system with a coarse clock, a file this young can change again and keep its dates.
_SETTLED_S = 2.0


def file_digest(path: str) -> str:
    """Of all of a file. A large gzipped image is not read through: it ends with a checksum."""
    with open(path, "rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        if size > _SMALL_BYTES and path.endswith(".nii.gz"):
            start = stream.read(_END_BYTES)
            stream.seek(size - _END_BYTES)
            end = stream.read()
            if _is_one_member(path, int.from_bytes(end[-4:], "little")):
                return f"{size}-{hashlib.sha256(start + end).hexdigest()}"
            stream.seek(0)
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_one_member(path: str, n_checked: int) -> bool:
    """Whether gzip's last checksum, of `n_checked` bytes, covers the image. bgzip's does not."""
    import nibabel

    try:
        voxels: Any = nibabel.Nifti1Image.from_filename(path).dataobj
        n_bytes = voxels.offset + math.prod(map(int, voxels.shape)) * voxels.dtype.itemsize
    except Exception:  # the job that reads the file says what is wrong with it
        return False
    return bool(n_bytes % 2**32 == n_checked)


def _state(path: str) -> tuple[int, ...] | None:
    """No program can set the last of these, the time of the latest change."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Contents:
    """Reads each file once. `folder` keeps large files' digests for as long as they lie still."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._seen: dict[str, tuple[tuple[int, ...] | None, str]] = {}

    def digest(self, path: str) -> str:
        if path not in self._seen:
            state = _state(path)
            try:
                self._seen[path] = state, self._digest(path, state) if state else "absent"
            except OSError:
                self._seen[path] = state, "unreadable"
        return self._seen[path][1]

    def _digest(self, path: str, state: tuple[int, ...]) -> str:
        if state[1] <= _SMALL_BYTES:
            return file_digest(path)
        name = hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:24]
        record = Path(self._folder, name)
        with suppress(OSError):
            known, _, digest = record.read_text(encoding="utf-8").partition("\n")
            if known == str(state) and digest:
                return digest
        is_settled = time.time() - state[-1] / 1e9 > _SETTLED_S
        digest = file_digest(path)
        if is_settled:
            write_text(record, f"{state}\n{digest}")
        return digest

    def written_since(self) -> set[str]:
        """The files that were written to, replaced or removed after their digest was taken."""
        return {
            path
            for path, (state, _) in self._seen.items()
            if (_state(path) or ())[:3] != (state or ())[:3]
        }
