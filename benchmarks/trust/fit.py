"""Fit the weights behind the verdicts to simulated movies, and write them into the package."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np
from scipy import optimize, special

from napari_blind_decon.calibrate.verdicts.budget import WEIGHTS_FILE, Budget
from napari_blind_decon.calibrate.verdicts.table import CAUSES, FEWEST_ROWS

from ..common import options
from .trial import GOOD, LIMITS, Trial, all_tried

SEEDS = "0:540"
# The features of a few of those movies, by which a test tells when the weights are stale.
WITNESSES_FILE = Path(__file__).with_name("witnesses.json")
WITNESSES = 0, 1, 2, 4, 8, 14
UNDER = 2.0  # an estimate that is too low costs so many times more than one that is as much too high
FLOORS = {"psf": 0.02, "width": 0.01, "false": 0.01, "missed": 0.05, "scale": 0.02}  # smaller errors are all alike
HOPELESS = {"psf": 0.4, "width": 0.2, "false": 0.3, "missed": 1.0, "scale": 0.25}  # and so are greater ones
ROW_WORTH = 7.0  # of getting each row's cause right, beside getting each table's share right
PARTING, BORDER = 2.0, 0.6  # the worth of parting good results from wrong ones, at about this share of the limit
DOUBTED, MARGIN = 0.06, 0.93
FREAKS = 0.03  # of the wrong results; the very lowest estimate would let one movie set the border
# Features that measure an error directly, or whose cause is too rare here to be weighed, count at least so much.
LEAST = {
    "optics": 0.7,
    "index": 0.7,
    "noise": 0.3,
    "unsettled: not refitted": 1.0,
    "range": 0.2,
    "misfit: mask": 2.0,
    "unsettled: mask": 8.0,
    "saturation": 0.15,
    "clipping": 0.0365,
    "loss: most": 0.345,
    "faint": 7.08,
}


def misses(name: str, estimates: np.ndarray, truth: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost of some estimates, and its slope by each. That of a log ratio grows only linearly for wild ones."""
    floor, capped = FLOORS[name], np.minimum(truth, np.maximum(estimates, HOPELESS[name]))
    ratios = np.log((estimates + floor) / (capped + floor))
    costs, roots = np.where(ratios < 0, UNDER, 1) / len(truth), np.hypot(ratios, 0.5)
    total, slopes = float(costs @ (roots - 0.5)), costs * ratios / roots / (estimates + floor)
    if name in LIMITS:
        for side, chosen in ((4, truth <= GOOD * LIMITS[name]), (-4, truth > LIMITS[name])):
            beyond, worth = side * np.log(estimates / (BORDER * LIMITS[name])), PARTING * chosen / max(chosen.sum(), 1)
            total += worth @ np.logaddexp(0, beyond)
            slopes = slopes + worth * special.expit(beyond) * side / estimates
    return total, slopes


def fitted_budget(name: str, features: list[dict], truth: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """The weights that aren't zero, and the estimates that they give."""
    names = sorted({feature for each in features for feature in each})
    squares = np.nan_to_num([[each.get(feature, 0) for feature in names] for each in features]) ** 2
    units = np.maximum(np.quantile(squares, 0.99, axis=0), squares.max(axis=0) / 100) + 1e-9

    def cost(amounts: np.ndarray) -> tuple[float, np.ndarray]:
        estimates = np.sqrt(squares / units @ amounts**2 + 1e-12)
        total, slopes = misses(name, estimates, truth)
        return total, (slopes / estimates) @ (squares / units) * amounts

    least = np.array([LEAST.get(feature, 0) for feature in names]) * np.sqrt(units)
    weights = optimize.minimize(cost, least + 0.03, jac=True, bounds=optimize.Bounds(least)).x
    is_seen = squares.any(axis=0)  # a feature that never shows keeps its least weight
    weights = np.where(is_seen & ((weights > 0.003) | (least > 0)), weights, least) / np.sqrt(units)
    return {feature: float(f"{w:.3g}") for feature, w in zip(names, weights, strict=True) if w}, np.sqrt(
        squares @ weights**2
    )


def fitted_odds(trials: list[Trial]) -> tuple[dict[str, dict[str, float]], np.ndarray]:
    """A multinomial regression of the rows' causes, which must also add up to each table's share of false rows."""
    names = list(trials[0].features["false"])
    features = np.vstack([np.column_stack([t.features["false"][name] for name in names]) for t in trials])
    causes, counts = np.concatenate([t.causes for t in trials]), np.array([len(t.causes) for t in trials])
    table, truth = np.repeat(np.arange(len(trials)), counts), np.array([t.errors["false"] for t in trials])
    middle, units = (
        features.mean(axis=0) * (features.std(axis=0) > 0),
        np.where(features.std(axis=0) > 0, features.std(axis=0), 1),
    )
    scaled, worth = (features - middle) / units, ROW_WORTH * (causes >= 0) / counts[table] / len(trials)
    labels = np.eye(len(CAUSES) + 1)[causes]

    def chances(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = special.softmax(np.pad(scaled @ weights.reshape(len(names), -1), ((0, 0), (0, 1))), axis=1)
        return each, np.bincount(table, 1 - each[:, -1]) / counts

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        each, shares = chances(weights)
        total, slopes = misses("false", shares, truth)
        by_odds = worth[:, None] * (each - labels) + ((slopes / counts)[table] * each[:, -1])[:, None] * each
        total += 1e-4 * weights @ weights - worth @ np.log(np.sum(each * labels, axis=1) + 1e-12)
        return total, (scaled.T @ by_odds[:, :-1]).ravel() + 2e-4 * weights

    start = np.repeat(-6.0 * (np.array(names) == "always"), len(CAUSES))
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x
    weights = best.reshape(len(names), -1) / units[:, None]
    weights[names.index("always")] -= middle @ weights
    by_cause = zip(CAUSES, weights.T.round(3).tolist(), strict=True)
    return {cause: dict(zip(names, own, strict=True)) for cause, own in by_cause}, chances(best)[1]


def border(name: str, estimates: np.ndarray, truth: np.ndarray) -> float:
    """Under the estimates of nearly all wrong results and, if there is room, midway to those of the good ones."""
    good, wrong = (
        np.quantile(estimates[truth <= max(GOOD * LIMITS[name], truth.min())], 1 - DOUBTED),
        estimates[truth > LIMITS[name]],
    )
    print(f"{name}: good ones reach {good:.3f}, and wrong ones start at {np.sort(wrong)[:5].round(3)}")
    lowest = min(np.quantile(wrong, FREAKS), LIMITS[name]) if len(wrong) else LIMITS[name]
    return round(min(math.sqrt(good * lowest), MARGIN * float(lowest)), 3)


def fitted(trials: list[Trial]) -> dict:
    weights: dict = {"borders": {}}
    for name in ("psf", "missed", "scale", "false"):
        own = [t for t in trials if name in t.features and name in t.errors and _is_estimated(name, t)]
        truth, features = np.array([t.errors[name] for t in own]), [t.features[name] for t in own]
        weights[name], estimates = fitted_odds(own) if name == "false" else fitted_budget(name, features, truth)
        if name in LIMITS:
            weights["borders"][name] = border(name, estimates, truth)
        if name == "psf":
            widths = np.array([t.errors["width"] for t in own])
            weights["width"] = fitted_budget("width", [{"psf": each, "always": 1} for each in estimates], widths)[0]
    return weights


def _is_estimated(name: str, trial: Trial) -> bool:
    """Whether the verdict rests on the estimate, and not on a plain finding such as that nothing blinks."""
    about = {"psf": "psf", "scale": "z"}.get(name, "table")
    codes = {ground.code for ground in trial.report.grounds if ground.about == about}
    has_rows = about != "table" or len(trial.causes) >= FEWEST_ROWS / 2
    return has_rows and not codes & {"no blinking", "stays lit", "few", "flat", "ambiguous"}


def estimates_from(features: dict[str, dict]) -> dict[str, float]:
    """The errors that the package's weights make of one movie's features."""
    return {name: Budget.of(name, features[name]).total for name in ("psf", "missed", "scale") if name in features}


def witnesses(trials: list[Trial]) -> dict[str, dict]:
    def rounded(features: dict) -> dict[str, float]:
        return {feature: float(f"{value:.3g}") for feature, value in features.items()}

    chosen = [trial for trial in trials if int(trial.name) in WITNESSES and "psf" in trial.features]
    return {t.name: {name: rounded(own) for name, own in t.features.items() if name != "false"} for t in chosen}


def main() -> None:
    given = options(__doc__, seeds=f"the range A:B of movies (default {SEEDS})")
    trials = all_tried(range(*map(int, (given.seeds or ("0:18" if given.quick else SEEDS)).split(":"))))
    for home, content in ((WEIGHTS_FILE, fitted(trials)), (WITNESSES_FILE, witnesses(trials))):
        path = given.out / home.name if given.quick else home
        path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
