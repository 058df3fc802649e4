"""The questions that get their config section, jobs, tables and figures from being listed here.

`decode` and `rsa` are questions too, with stages of their own for all else that they write.
"""

from importlib import import_module

from chronobold.evaluation.questions.base import PatternQuestion

QUESTIONS: dict[str, str] = {
}  # fmt: skip


def question_class(name: str) -> type[PatternQuestion]:
    module, _, attribute = QUESTIONS[name].partition(":")
    found: type[PatternQuestion] = getattr(import_module(module), attribute)
    return found
