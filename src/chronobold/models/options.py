"""Settings of the saved models, and which methods have one."""

from dataclasses import dataclass

from chronobold.options import option

SAVABLE = (
    "`joint`, `time_domain` without a forest, and `lss`, `lsa`, `average`, `single_scan` and "
    "`spatiotemporal` with `logistic`, `svm` or `lda`"
)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """Saved models, and their use on new data."""

    save: bool = option(
        False,
        "Also fit each linear method on all labelled runs, and save it for `chronobold predict`. "
        "`events.unknown` implies this.",
    )


def can_be_saved(decoder: object) -> bool:
    """A decoder needs `state()` and `restore(state)`, and may rule out some of its options.

    The state is a dict of arrays. Only its "weights" (..., features, outputs) may depend on the
    features, and the series must enter through their product with those weights alone.
    """
    return hasattr(decoder, "restore") and getattr(decoder, "can_be_saved", True)
