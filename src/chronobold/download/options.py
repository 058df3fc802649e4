"""Settings of a download."""

from dataclasses import dataclass
from typing import Literal

from chronobold.options import option


@dataclass(frozen=True, kw_only=True)
class DownloadOptions:
    """A public dataset to decode when there is no `bids_dir`."""

    dataset: Literal["haxby2001"] | None = option(
        None, "`haxby2001`, fetched through nilearn into its cache (`NILEARN_DATA`)."
    )
    mirror_url: str | None = option(None, "Another address of the folder with the archives.")
