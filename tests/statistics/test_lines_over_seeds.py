"""How often the 95% intervals of a peak's frequency and Q cover the truth. Run with ``-s``."""

import numpy as np
import pytest
from support.oscillators import SETTINGS, misses

pytestmark = pytest.mark.slow

SEEDS = 400


@pytest.mark.parametrize("name", SETTINGS)
def test_the_intervals_cover_a_known_line(name):
    modes, recording, probes = SETTINGS[name]
    of_frequency, of_q = misses(modes, recording, SEEDS, probes)
    for kind, errors in [("frequency", of_frequency), ("Q", of_q)]:
        if (name, kind) == ("half a bin", "Q"):
            assert len(errors) < 0.05 * SEEDS
            continue
        covered = np.mean(abs(errors) < 1.96)
        print(f"\n{name}: {kind} is covered in {covered:.1%} of {len(errors)} seeds", end="")
        assert len(errors) > 0.95 * SEEDS
        assert 0.90 <= covered <= 0.99
