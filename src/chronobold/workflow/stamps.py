"""What decides whether a job reruns: a file in the output folder that is as old as its signature.

A job's signature digests its code, its params, which results it reads, and what the user's files
hold. Snakemake's own records of such things lie in the working directory under one spelling of each
path, so they can be missing or, worse, out of date. Instead each job gets a stamp as an input,
which holds the signature, and Snakemake only compares dates. No rule can make the stamps, since
Snakemake does not make a missing input of a job whose outputs exist.

A new stamp is named after what changed, because Snakemake gives that name as the job's reason.
A dry run leaves the stamp in force alone, and writes a pending one beside it.
"""

import json
import os
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from pathlib import Path

from chronobold.core.runs import RunKey
from chronobold.evaluation.questions.base import Question
from chronobold.evaluation.study import Method
from chronobold.io.files import read_json, write_json
from chronobold.io.layout import digest
from chronobold.io.manifests import JOBS, damaged_files
from chronobold.methods.registry import METHODS
from chronobold.stages.plan import Plan
from chronobold.stages.stage import stages
from chronobold.workflow.changes import (
    FlatConfig,
    changed_files,
    changed_settings,
    damage,
    flattened,
)
from chronobold.workflow.contents import Contents
from chronobold.workflow.fingerprint import class_fingerprint, estimator_sources, fingerprint

_IN_FORCE, _PENDING = ".stamp", ".pending"
_MANIFEST = "manifest.json"
_MOST_REASONS = 12
_LONGEST_NAME = 100
#: The manual lets users delete a subject's cleaned series, which are most of the folder's size.
_DISPOSABLE = re.compile(r"(cleanings/[^/]+/)?sub-[^/]+/preprocess")


@dataclass(frozen=True)
class Signature:
    """Digests of a job's code, of its params with its inputs, and of the user's files by name.

    `config` names the whole config, which serves only to say what changed.
    """

    code: str
    settings: str
    files: dict[str, str]
    config: str = field(compare=False)


def user_files(params: Mapping[str, object]) -> Sequence[str]:
    """Those that a job reads. A stage of an earlier release lists them as `given`."""
    listed = params.get("user_files", params.get("given", ()))
    assert isinstance(listed, Sequence)
    return listed


def job_folder(root: str, output: str) -> str:
    """Of the job whose first result is `output`, since a change of method can change its rule."""
    # The suffix keeps the folder out of a user's search for *.csv.
    return f"{root}{JOBS}{output.removeprefix(root + '/')}.job"


def manifest_file(root: str, output: str) -> str:
    return f"{job_folder(root, output)}/{_MANIFEST}"


class Stamps:
    """`say` gets each reason for which finished jobs run again, once."""

    def __init__(self, plan: Plan, say: Callable[[str], None] = print) -> None:
        self._plan, self._say = plan, say
        self._root = plan.layout.root
        self._contents = Contents(plan.layout.top(".chronobold/digests"))
        sections = (section for stage in stages() for section in stage.sections.values())
        self._code = {*METHODS.values(), *sections}
        self._stamps: dict[tuple[str, str, str], str] = {}
        self._paths: dict[str, Sequence[str]] = {}  # by stamp
        self._changes: dict[str, list[str]] = {}  # by the digest of an earlier config
        self._reasons: set[str] = set()
        self._is_running = False

    def enforce(self) -> None:
        """From now on a new stamp replaces the old, so that going back also counts as a change."""
        self._is_running = True
        write_json(self._config_file(self._config_digest), self._config)

    def of_job(
        self, output: str, script: Path, inputs: object, params: Mapping[str, object]
    ) -> str:
        """The stamp of the job that writes `output`."""
        paths = [path for path in user_files(params) if not self._plan.makes(path)]
        # A file's name may name a region or tell a space. Its folder is only a way to reach it.
        names = {path: os.path.basename(path) for path in paths}
        portable = self._portable([inputs, params], names)
        paths = list(names)
        files: dict[str, str] = {}
        for path, name in names.items():
            files[name] = files.get(name, "") + self._contents.digest(path)
        settings = digest(json.dumps(portable))
        signature = Signature(fingerprint(script), settings, files, self._config_digest)
        key = output, signature.code, settings
        if key not in self._stamps:
            self._stamps[key] = self._stamp(output, signature)
            self._paths[self._stamps[key]] = paths
        return self._stamps[key]

    def revoke_outdated(self) -> list[str]:
        """After the last job: the files that changed meanwhile. Their readers will run again."""
        changed = self._contents.written_since()
        for stamp, paths in self._paths.items():
            if not changed.isdisjoint(paths):
                Path(stamp).unlink(missing_ok=True)
        return sorted(changed)

    def _portable(self, value: object, names: dict[str, str]) -> object:
        """Plain data, with no trace of where the files, the results and the modules lie.

        The sources of a user's decoder, classifier or regressor are added to the `names` of files.
        """
        if isinstance(value, RunKey):  # a large plan has very many
            return value.name, value.subject, value.session, value.run
        if isinstance(value, str):
            if value in self._code:
                return class_fingerprint(value)
            return names.get(value) or value.removeprefix(self._root + "/")
        if isinstance(value, list | tuple):
            return [self._portable(each, names) for each in value]
        if isinstance(value, dict):
            for role in ("classifier", "regressor"):
                if isinstance(name := value.get(role), str) and "." in name:
                    names |= {path: os.path.basename(path) for path in estimator_sources(name)}
            return {key: self._portable(each, names) for key, each in value.items()}
        if is_dataclass(value):
            kind = type(value)
            own = {
                option_field.name: getattr(value, option_field.name)
                for option_field in fields(value)
            }
            if isinstance(value, Method) and not value.decoder.startswith("chronobold."):
                sources = estimator_sources(value.decoder.replace(":", "."))
                names |= {path: os.path.basename(path) for path in sources}
            # The job's script does not import a question that only the registry names.
            is_question = isinstance(value, Question)
            code = class_fingerprint(f"{kind.__module__}:{kind.__name__}") if is_question else ""
            return [code or kind.__name__, self._portable(own, names)]
        return value

    def _stamp(self, output: str, signature: Signature) -> str:
        folder = job_folder(self._root, output)
        stamp, before = _in_force(folder)
        if before is None:
            reasons = []
        elif before != signature:
            reasons = self._differences(before, signature)
        elif not (reasons := self._damage(output)):
            return stamp
        self._tell(reasons)
        words = reasons[0].replace("->", "to") if reasons else "first run"
        name = re.sub(r"[^A-Za-z0-9.-]+", "_", words)[:_LONGEST_NAME].strip("._")
        os.makedirs(folder, exist_ok=True)
        if self._is_running:
            for other in os.scandir(folder):
                if other.is_file():
                    Path(other.path).unlink(missing_ok=True)
        stamp = f"{folder}/{name}{_IN_FORCE if self._is_running else _PENDING}"
        # Never the same text twice: Snakemake can overlook a new file whose checksum it knows.
        Path(stamp).write_text(f"{json.dumps(vars(signature))}\n{uuid.uuid4()}\n", "utf-8")
        return stamp

    def _damage(self, output: str) -> list[str]:
        is_disposable = _DISPOSABLE.fullmatch(output.removeprefix(self._root + "/"))
        if is_disposable and not os.path.exists(output):
            return []
        if self._plan.makes(output):  # a simulated or downloaded dataset is the user's to edit
            return []
        return damage(damaged_files(manifest_file(self._root, output), self._root), self._root)

    def _differences(self, before: Signature, now: Signature) -> list[str]:
        reasons = []
        if before.settings != now.settings:
            reasons += self._changed_settings(before.config)
        if not reasons or before.files.keys() == now.files.keys():
            reasons += changed_files(before.files, now.files)
        if before.code != now.code:
            reasons.append("chronobold's code has changed")
        return reasons or ["the study's runs, or the code of a method, have changed"]

    def _changed_settings(self, earlier: str) -> list[str]:
        if earlier not in self._changes:
            self._changes[earlier] = []
            with suppress(OSError, ValueError):
                before = read_json(self._config_file(earlier))
                self._changes[earlier] = changed_settings(before, self._config)
        # A job that outlived other changes is not rerun for those.
        latest = [each for each in self._changes[earlier] if each in self._latest_changes]
        return latest or list(self._changes[earlier])

    @cached_property
    def _latest_changes(self) -> list[str]:
        """Since the last run that had other settings."""
        own = Path(self._config_file(self._config_digest))
        with suppress(OSError, ValueError):
            others = [path for path in own.parent.glob("*.json") if path != own]
            return changed_settings(read_json(max(others, key=os.path.getmtime)), self._config)
        return []

    def _tell(self, reasons: Sequence[str]) -> None:
        for reason in reasons:
            if reason in self._reasons:
                continue
            self._reasons.add(reason)
            if len(self._reasons) <= _MOST_REASONS:
                self._say(f"Rerun: {reason}")
            elif len(self._reasons) == _MOST_REASONS + 1:
                self._say("Rerun: more has changed, which a dry run gives as the jobs' reasons")

    @cached_property
    def _config(self) -> FlatConfig:
        settings = self._plan.settings_in_force()
        del settings["output_dir"]
        return flattened(settings)

    @cached_property
    def _config_digest(self) -> str:
        return digest(self._config)

    def _config_file(self, name: str) -> str:
        return self._plan.layout.top(f".chronobold/settings/{name}.json")


def _in_force(folder: str) -> tuple[str, Signature | None]:
    """The job's stamp and its signature, if it has one that can be read."""
    with suppress(OSError, ValueError, TypeError):
        (name,) = (each for each in os.listdir(folder) if each.endswith(_IN_FORCE))
        with open(f"{folder}/{name}", encoding="utf-8") as stream:
            return f"{folder}/{name}", Signature(**json.loads(stream.readline()))
    return "", None
