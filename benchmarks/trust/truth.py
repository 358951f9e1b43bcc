"""How wrong a result really is."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from napari_blind_decon.model.images.measures import half_maximum, psf_error

from .cases import HAZE, Case

BLAMED_NM = 900  # within which a false row is put down to the nearest molecule
REACH_NM, FAR_NM = 250, 500  # within which a row matches a molecule, across and in depth


def psf_errors(psf: np.ndarray, case: Case) -> dict[str, float]:
    widths = np.divide(half_maximum(psf)[:2], half_maximum(case.psf)[:2])
    return {"psf": psf_error(psf, case.psf), "width": float(np.sqrt(np.mean((widths - 1) ** 2)))}


def matched(table: np.ndarray, case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's molecule or −1, and masks of the false rows and of the molecules that should be found.

    Those near the border don't count, and a common offset is forgiven.
    """
    truth, shape, size = case.molecules, np.array(case.movie.shape[1:]), case.given["pixel_size"]
    rows = np.column_stack([table["frame"], table["y"], table["x"]])
    found, known = (each[:, :3] * [1e5, size, size] for each in (rows, truth))
    tree, middle, edge = spatial.KDTree(known), (shape - 1) / 2, min(4, shape.min() // 8)
    for reach in (1200, 300):  # an odd PSF's brightest point may be far from its molecule
        distance, nearest = tree.query(found, distance_upper_bound=reach)
        if (near := np.isfinite(distance)).any():
            found = found - np.median(found[near] - known[nearest[near]], axis=0)
    inside, needed = (np.all(np.abs(each[:, 1:] / size - middle) < middle - edge, axis=1) for each in (found, known))
    needed &= truth[:, 4] > 0
    close = spatial.KDTree(found).sparse_distance_matrix(tree, REACH_NM, output_type="ndarray")
    partner, taken = np.full(len(found), -1), np.zeros(len(known), bool)
    for i, j, _ in close[np.argsort(close["v"] + REACH_NM * ~needed[close["j"]])].tolist():
        if partner[i] < 0 and not taken[j]:
            partner[i], taken[j] = j, True
    return partner, inside & (partner < 0), needed


def table_errors(table: np.ndarray, case: Case) -> dict[str, float]:
    """The shares of false rows and of missed molecules, and z's errors.

    A row that matches a molecule which need not be found counts neither way.
    """
    partner, false, needed = matched(table, case)
    right = np.flatnonzero(np.r_[needed, False][partner])
    rows = int(false.sum() + len(right))
    errors = {"false": false.sum() / max(rows, 1), "missed": 1 - len(right) / max(needed.sum(), 1), "rows": rows}
    if "z" in table.dtype.names and len(right) > 10:
        errors |= _z_errors(table["z"][right], case.molecules[partner[right], 3])
    return errors


def causes_of(rows: np.ndarray, table: np.ndarray, case: Case) -> np.ndarray:
    """For some `rows` of the table: 0 for a piece, 1 for haze, 2 for background, 3 if it is right, and else −1."""
    partner, false, _ = matched(table, case)
    ours, all_rows = (np.column_stack([1e3 * each["frame"], each["y"], each["x"]]) for each in (rows, table))
    gap, same = spatial.KDTree(all_rows).query(ours)
    distance, nearest = spatial.KDTree(case.molecules[:, :3] * [1e3, 1, 1]).query(ours)
    cause = np.where(distance * case.given["pixel_size"] > BLAMED_NM, 2, case.molecules[nearest, 4] == HAZE)
    return np.select([gap > 0.5, false[same], partner[same] >= 0], [-1, cause, 3], -1)


def _z_errors(found: np.ndarray, true: np.ndarray) -> dict[str, float]:
    found = found * np.sign(np.cov(found, true)[0, 1] or 1)
    gap = found - true - np.median(found - true)
    near = np.abs(gap) < FAR_NM
    slope = np.polyfit(true[near], found[near], 1)[0] if np.ptp(true[near]) else 0.0
    return {"scale": float(abs(slope - 1)), "slope": float(slope), "z_nm": float(np.sqrt(np.mean(gap[near] ** 2)))}
