"""The verdicts' weights were fitted to the features that the code measures today."""

import json
from pathlib import Path

import numpy as np

from benchmarks.trust.fit import WITNESSES_FILE, estimates_from
from benchmarks.trust.trial import tried

STALE = "The weights are stale. Fit them again with `python -m benchmarks.trust.fit`."


def test_the_weights_are_not_stale():
    ratios = {}
    for seed, then in json.loads(Path(WITNESSES_FILE).read_text("utf-8")).items():
        now = tried(int(seed)).features
        assert all(set(now[name]) == set(then[name]) for name in now.keys() & then.keys()), STALE
        before, after = estimates_from(then), estimates_from(now)
        for name in before.keys() & after.keys():
            ratios.setdefault(name, []).append(np.log(after[name] / before[name]))
    assert set(ratios) == {"psf", "missed", "scale"}
    # One movie may tip a choice of the refit, and the others rest on injection tests, which scatter by a sixth.
    assert np.median(np.abs(ratios["psf"])) < 0.1, STALE
    assert all(abs(np.mean(own)) < 0.3 for own in ratios.values()), STALE
