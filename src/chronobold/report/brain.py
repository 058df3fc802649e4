"""Maps drawn to suit their space: on slices, on the cortex, or as a chart of regions.

The slices are our own: nilearn's `plot_stat_map` makes axes for each, and takes over ten times as
long.
"""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import nibabel
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from chronobold.core.arrays import Array
from chronobold.core.space import Grayordinates, Grid, Regions, Space
from chronobold.io.nifti import read_volume
from chronobold.io.surfaces import read_meshes
from chronobold.report.blocks import WIDTH, short
from chronobold.report.places import COLOURS, cortex_figure, ranked_chart

_SLICES = 7
_SHOWN_ABOVE = 0.3  # of the largest magnitude, as in Chang's discriminating volume
#: The maps behind each figure of the brain, which are saved beside it.
DRAWN_MAPS: WeakKeyDictionary[Figure, tuple[Mapping[str, Array], Space]] = WeakKeyDictionary()


def _upright(volume: Array, grid: Grid) -> Any:
    """In RAS order, so that the subject's left is on the left however the file is stored."""
    return nibabel.as_closest_canonical(nibabel.Nifti1Image(np.float32(volume), grid.affine))


def _informative_slices(strength: Array, available: Array) -> list[int]:
    """The strongest slice of each of several slabs."""
    slabs = np.array_split(available, min(_SLICES, len(available)))
    return [int(slab[strength[slab].argmax()]) for slab in slabs]


def map_figure(
    maps: Mapping[str, Array],
    space: Space,
    mean_image: str,
    label: str,
    own_scales: bool = False,
    shown_above: float = _SHOWN_ABOVE,
    signed: bool = True,
    in_units: bool = False,
    mesh: str | None = None,
) -> Figure:
    """A picture of each map (features,), where it is above the share `shown_above` of the peak.

    The maps share one colour scale unless they have their `own_scales`. It runs to 1 at the peak,
    unless they are shown `in_units`. Volumes lie on the `mean_image`, and vertices on the `mesh`.
    """
    values = np.nan_to_num(np.array(list(maps.values()), float))
    peaks = np.abs(values).max(axis=1 if own_scales else None, keepdims=True)
    values = values / np.where(peaks > 0, peaks, 1)
    top = float(peaks.max()) or 1.0 if in_units and not own_scales else 1.0
    scaled, geometry = dict(zip(maps, values, strict=True)), space.geometry
    if isinstance(geometry, Grid):
        whole = {name: space.unmask(each) for name, each in scaled.items()}
        figure = _slices(whole, geometry, mean_image, shown_above)
    elif isinstance(geometry, Regions):
        names = [geometry.names[index] for index in np.flatnonzero(space.inside)]
        return ranked_chart({name: top * each for name, each in scaled.items()}, names, label)
    elif meshes := read_meshes(mesh, geometry, inflated=True):
        whole = {name: space.unmask(each) for name, each in scaled.items()}
        figure = cortex_figure(whole, geometry, meshes, shown_above)
    else:
        return _by_structure({name: top * each for name, each in scaled.items()}, space, label)
    colours = ScalarMappable(Normalize(-top, top), COLOURS)
    shrink = min(1, 2.5 / figure.get_figheight())
    bar = figure.colorbar(colours, ax=figure.axes, label=label, shrink=shrink)
    bar.ax.set_ylim(-top if signed else 0, top)
    DRAWN_MAPS[figure] = maps, space
    return figure


def _by_structure(maps: Mapping[str, Array], space: Space, label: str) -> Figure:
    """All that can be shown without a mesh."""
    assert isinstance(space.places, Grayordinates)
    parts = [(each.name, own) for each, own in space.places.parts if space.inside[own].any()]
    wholes = {name: space.unmask(values) for name, values in maps.items()}
    peaks = {
        name: np.array([whole[own][np.abs(whole[own]).argmax()] for _, own in parts])
        for name, whole in wholes.items()
    }
    figure = ranked_chart(peaks, [name.lower() for name, _ in parts], label)
    figure.suptitle("Each structure's strongest value. Set `mesh` to see the cortex.", size=9)
    return figure


def _slices(maps: Mapping[str, Array], grid: Grid, mean_image: str, shown_above: float) -> Figure:
    """A row of slices for each map (x, y, z), whose values run from -1 to 1."""
    mean = _upright(*read_volume(mean_image))
    background = np.asarray(mean.dataobj)
    values = np.array([np.asarray(_upright(volume, grid).dataobj) for volume in maps.values()])
    used = np.abs(values).max(axis=0) > shown_above
    # Axial, unless the data are a thin slab in another plane.
    axis = 2 if min(background.shape) > 2 else int(np.argmin(background.shape))
    others = tuple(each for each in range(3) if each != axis)
    available = np.flatnonzero((used if used.any() else background != 0).any(axis=others))
    cuts = _informative_slices((values**4).sum(axis=0).sum(axis=others), available)
    head = np.nonzero((background != 0).any(axis=axis))
    box = tuple(slice(max(each.min() - 1, 0), each.max() + 2) for each in head)

    def strip(volume: Array) -> Array:
        return np.hstack([volume.take(cut, axis)[box].T for cut in cuts])

    under = np.ma.masked_equal(strip(background), 0)
    sizes = mean.header.get_zooms()
    aspect = sizes[others[1]] / sizes[others[0]]
    few = len(cuts) <= 2
    columns = min(len(maps), 4) if few else 1
    rows = -(-len(maps) // columns)
    height = min(1.8, (WIDTH - 1.8) / columns * aspect * under.shape[0] / under.shape[1])
    figure = Figure(figsize=(WIDTH, rows * (height + 0.3 * few) + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    low, high = np.percentile(under.compressed(), [1, 99])
    shared: dict[str, Any] = {"origin": "lower", "aspect": aspect, "interpolation": "nearest"}
    for each in axes:
        each.set(xticks=[], yticks=[])
        each.spines[:].set_visible(False)
    for each, name, volume in zip(axes, maps, values, strict=False):
        margin = high - low or 1
        each.imshow(under, cmap="gray", vmin=low - 1.5 * margin, vmax=high + 0.4 * margin, **shared)
        over = np.ma.masked_inside(strip(volume), -shown_above, shown_above)
        each.imshow(over, cmap=COLOURS, vmin=-1, vmax=1, **shared)
        if few:
            each.set_title(short(name))
        else:
            each.set_ylabel(short(name, 20), rotation=0, ha="right", va="center")
    width = under.shape[1] / len(cuts)
    centre = (np.array(background.shape) - 1) / 2
    places = [mean.affine @ [*np.where(np.arange(3) == axis, cut, centre), 1] for cut in cuts]
    axes[len(maps) - 1].set_xticks(
        (np.arange(len(cuts)) + 0.5) * width,
        [f"{'xyz'[axis]} = {round(p[axis], 2) + 0.0:g}" for p in places],
    )
    axes[len(maps) - 1].tick_params(length=0)
    if axis != 0:
        axes[0].text(0, 1, "L", transform=axes[0].transAxes, va="top")
    return figure
