"""Pictures of maps that are no volumes: the cortex from four sides, and a chart of regions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from chronobold.core.arrays import Array
from chronobold.core.space import CORTEX, Grayordinates, Mesh
from chronobold.report.blocks import GREY, WIDTH, short

COLOURS = "RdBu_r"
_MAX_REGIONS, _MAX_PANELS = 20, 4
# Each view's hemisphere, and the side of the head that it is seen from: -1 is the left.
_VIEWS = (("L", -1), ("L", 1), ("R", -1), ("R", 1))


def ranked_chart(maps: Mapping[str, Array], names: Sequence[str], label: str) -> Figure:
    """A panel of bars for each map (regions,), with the strongest regions at the top."""
    values = np.array(list(maps.values()))
    order = np.argsort(-np.abs(values).max(axis=0), kind="stable")[:_MAX_REGIONS]
    columns = min(len(maps), _MAX_PANELS)
    rows = -(-len(maps) // columns)
    figure = Figure(figsize=(WIDTH, rows * (0.16 * len(order) + 0.6) + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    top = np.abs(values).max() or 1
    for each, name, own in zip(axes, maps, values[:, order], strict=False):
        each.barh(range(len(order)), own, color=colormaps[COLOURS](0.5 + 0.4 * np.sign(own)))
        each.axvline(0, color=GREY, linewidth=0.6)
        each.set_title(short(name))
        each.tick_params(axis="y", length=0, labelsize=8)
    for each in axes[len(maps) :]:
        each.set_visible(False)
    axes[0].set_yticks(range(len(order)), [short(names[index], 36) for index in order])
    axes[0].set_ylim(len(order) - 0.4, -0.6)
    axes[0].set_xlim(-1.05 * top if values.min() < 0 else 0, 1.05 * top)
    some = f" (the strongest {len(order)} of {len(names)})" if len(order) < len(names) else ""
    figure.supxlabel(label + some, size=9)
    return figure


def _side_by_side(meshes: Mapping[str, Mesh]) -> tuple[Mesh, Array, list[str]]:
    """One mesh of what faces the viewer in each of the views, all seen from the right.

    Also each vertex's shade from 0 to 1, and the structures whose vertices it has, in turn.
    """
    points, faces, shades, start, n_before = [], [], [], 0.0, 0
    for side, seen_from in _VIEWS:
        mesh = meshes[CORTEX[side]]
        turned = (mesh.points - mesh.points.mean(axis=0)) * [seen_from, seen_from, 1]
        turned[:, 1] += start - turned[:, 1].min()
        start = turned[:, 1].max() + 0.03 * np.ptp(turned[:, 1])
        a, b, c = turned[mesh.faces.T]
        normals = np.cross(b - a, c - a)
        outwards = np.sign((normals * a).sum())  # whichever way round the file lists the corners
        faces.append(mesh.faces[outwards * normals[:, 0] > 0] + n_before)
        pointing = np.zeros_like(turned)
        np.add.at(pointing, mesh.faces, normals[:, None])
        facing = np.abs(pointing[:, 0]) / np.maximum(np.linalg.norm(pointing, axis=1), 1e-12)
        shades.append(0.6 - 0.4 * facing)
        points.append(turned)
        n_before += len(turned)
    joined = Mesh(np.vstack(points) - [0, start / 2, 0], np.vstack(faces))
    return joined, np.concatenate(shades), [CORTEX[side] for side, _ in _VIEWS]


def _subcortex(values: Array, geometry: Grayordinates) -> Array:
    """The strongest voxel of each column, seen from above, and NaN where there is none."""
    places = geometry.coordinates({})
    is_voxel = np.isfinite(places[:, 0])
    step = geometry.grid.voxel_mm.max() if geometry.grid else 1
    x, y = np.rint((places[is_voxel, :2] - places[is_voxel, :2].min(axis=0)) / step).astype(int).T
    picture, order = np.full((y.max() + 1, x.max() + 1), np.nan), np.abs(values[is_voxel]).argsort()
    picture[y[order], x[order]] = values[is_voxel][order]
    return picture


def _rendered(mesh: Mesh, shade: Array, values: Array, shown_above: float) -> Array:
    """As pixels (rows, columns, 4): axes in three dimensions are square, whatever they hold."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from nilearn.plotting import plot_surf

    figure = Figure(figsize=(12, 12), dpi=120, facecolor="none")
    canvas = FigureCanvasAgg(figure)
    axes: Any = figure.add_axes((0, 0, 1, 1), projection="3d", proj_type="ortho", facecolor="none")
    plot_surf(
        (mesh.points, mesh.faces),
        values if (np.abs(values) > shown_above).any() else None,
        bg_map=shade,
        hemi="right",
        view="lateral",
        cmap=COLOURS,
        vmin=-1,
        vmax=1,
        threshold=max(shown_above, 1e-9),
        avg_method=lambda corners: corners[np.abs(corners).argmax()],
        alpha=1,
        colorbar=False,
        axes=axes,
        figure=figure,
    )
    reach = 0.6 * np.ptp(mesh.points[:, 1])
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), zlim=(-reach, reach))
    axes.set_box_aspect((1, 1, 1), zoom=1.7)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    rows, columns = np.nonzero(pixels[..., 3])
    return pixels[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1].copy()


def cortex_figure(
    maps: Mapping[str, Array],
    geometry: Grayordinates,
    meshes: Mapping[str, Mesh],
    shown_above: float,
) -> Figure:
    """A row for each map (places,), whose values run from -1 to 1."""
    mesh, shade, structures = _side_by_side(meshes)
    widths = [7, 1] if geometry.grid else [1]
    figure = Figure(figsize=(WIDTH, 1.0 * len(maps) + 0.5), layout="constrained")
    rows = figure.subplots(len(maps), len(widths), squeeze=False, width_ratios=widths)
    for axes, (name, values) in zip(rows, maps.items(), strict=True):
        whole = {key: np.zeros(len(each.points)) for key, each in meshes.items()}
        for structure, own in geometry.parts:
            if structure.name in whole:
                whole[structure.name][structure.indices] = values[own]
        in_views = np.concatenate([whole[structure] for structure in structures])
        picture = _rendered(mesh, shade, in_views, shown_above)
        axes[0].imshow(picture)
        axes[0].set_ylabel(short(name, 20), rotation=0, ha="right", va="center")
        if geometry.grid:
            below = _subcortex(values, geometry)
            axes[1].imshow(below * 0, cmap="gray", vmin=-3, vmax=1, origin="lower")
            over = np.ma.masked_inside(below, -shown_above, shown_above)
            axes[1].imshow(over, cmap=COLOURS, vmin=-1, vmax=1, origin="lower")
    for each in rows.flat:
        each.set(xticks=[], yticks=[])
        each.spines[:].set_visible(False)
        each.tick_params(length=0)
    views = ["left", "left, medial", "right, medial", "right"]
    rows[-1, 0].set_xticks((np.arange(4) + 0.5) * picture.shape[1] / 4, views)
    if geometry.grid:
        rows[-1, 1].set_xticks([below.shape[1] / 2], ["subcortex"])
    return figure
