"""The questions that get their config section, jobs, tables and figures from being listed here.

`decode` and `rsa` are questions too, with stages of their own for all else that they write.
"""

from importlib import import_module

from chronobold.evaluation.questions.base import ListedQuestion

QUESTIONS: dict[str, str] = {
    "pairwise": "chronobold.evaluation.questions.pairwise:Pairwise",
    "similarity": "chronobold.evaluation.questions.similarity:Similarity",
    "encoding": "chronobold.evaluation.questions.encoding:Encoding",
}


def question_class(name: str) -> type[ListedQuestion]:
    module, _, attribute = QUESTIONS[name].partition(":")
    found: type[ListedQuestion] = getattr(import_module(module), attribute)
    return found
