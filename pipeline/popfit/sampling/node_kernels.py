"""The light of bands where each lane has a redshift of its own, and so its own rows of the tables.

The lanes are then taken one at a time, and a vector runs along the parts of the bands instead.
"""

from typing import NamedTuple

import numpy as np

from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inner_kernel
from popfit.support.numerics.lanes import LANES, LaneArray, Lanes, by_lane, new_lanes, spread, total

KINDS = 3  # of light: inside the birth clouds, outside them, and the dust's own


class NodeLight(NamedTuple):
    rows: LaneArray  # node × row × parts, as many in each entry as there are lanes
    first_rows: Indices  # of each kind, and then their number
    n_parts: int
    place: LaneArray  # the node below the redshift, and how far that is towards the next
    used: np.ndarray  # lane × the rows that have any weight
    first_used: Indices  # lane × the same as ``first_rows``, among those
    parts: LaneArray  # room for one lane's
    changes: LaneArray  # lane × kind × parts: of the light, from its node to the next
    by_along: LaneArray


def new_node_light(rows: LaneArray, first_rows: Indices, n_parts: int) -> NodeLight:
    _, n_rows, width = rows.shape
    return NodeLight(
        rows,
        first_rows,
        n_parts,
        new_lanes(2),
        np.zeros((LANES, n_rows + 1), np.uint64),
        np.zeros((LANES, KINDS + 1), np.int64),
        new_lanes(width),
        new_lanes(LANES, KINDS, width),
        new_lanes(1),
    )


@inner_kernel
def follow_nodes(table: Floats, place: LaneArray, known: LaneArray, out: LaneArray) -> None:
    """Copy the row of a table at each lane's node, unless that is still the ``known`` one."""
    nodes, earlier, numbers = by_lane(place)[0], by_lane(known)[0], by_lane(out)
    for lane in range(LANES):
        if nodes[lane] != earlier[lane]:
            earlier[lane], row = nodes[lane], table[int(nodes[lane])]
            for i in range(row.size):
                numbers[i, lane] = row[i]


@inner_kernel
def _list_used_rows(nodes: NodeLight, weights: Floats, lane: int) -> None:
    used, count = nodes.used[lane], 0
    for kind in range(KINDS):
        for row in range(np.uint64(nodes.first_rows[kind]), np.uint64(nodes.first_rows[kind + 1])):
            used[count] = row
            count += weights[row, lane] != 0
        nodes.first_used[lane, kind + 1] = count


@inner_kernel
def fill_light(nodes: NodeLight, all_weights: LaneArray, all_light: LaneArray) -> None:
    """Fill in the parts of the light, which is kind × (parts, and then others)."""
    weights, light = by_lane(all_weights), by_lane(all_light)
    place, parts = by_lane(nodes.place), by_lane(nodes.parts)
    for lane in range(LANES):
        _list_used_rows(nodes, weights, lane)
        near_rows, far_rows = nodes.rows[int(place[0, lane])], nodes.rows[int(place[0, lane]) + 1]
        for kind in range(KINDS):
            used = nodes.used[lane, nodes.first_used[lane, kind] : nodes.first_used[lane, kind + 1]]
            for k in range(nodes.parts.size):
                near = far = spread(0.0)
                for row in used:
                    near += weights[row, lane] * near_rows[row, k]
                    far += weights[row, lane] * far_rows[row, k]
                nodes.changes[lane, kind, k] = far - near
                nodes.parts[k] = near + place[1, lane] * (far - near)
            for p in range(nodes.n_parts):
                light[kind, p, lane] = parts.flat[p]


@inner_kernel
def pull_back_light(nodes: NodeLight, all_by_light: LaneArray, all_by_weights: LaneArray) -> Lanes:
    """Add to the gradient by the weights. Return that by the way from the node to the next."""
    by_light, by_weights = by_lane(all_by_light), by_lane(all_by_weights)
    place, parts = by_lane(nodes.place), by_lane(nodes.parts)
    nodes.parts[-1] = 0.0  # its padding may hold the last lane's NaN
    for lane in range(LANES):
        near_rows, far_rows = nodes.rows[int(place[0, lane])], nodes.rows[int(place[0, lane]) + 1]
        by_along = spread(0.0)
        for kind in range(KINDS):
            for p in range(nodes.n_parts):
                parts.flat[p] = by_light[kind, p, lane]
            for k in range(nodes.parts.size):
                by_along += nodes.changes[lane, kind, k] * nodes.parts[k]
            for row in nodes.used[lane, nodes.first_used[lane, kind] : nodes.first_used[lane, kind + 1]]:
                near = far = spread(0.0)
                for k in range(nodes.parts.size):
                    near += near_rows[row, k] * nodes.parts[k]
                    far += far_rows[row, k] * nodes.parts[k]
                by_weights[row, lane] += total(near + place[1, lane] * (far - near))
        by_lane(nodes.by_along)[0, lane] = total(by_along)
    return nodes.by_along[0]
