"""A sample that is taken late does not make a link look faster than it is."""

import numpy as np

from testbed.emulator.site._collector import as_if_punctual


def test_a_steady_link_reads_the_same_in_every_interval_however_late_the_samples():
    lateness = [0, 0.25, 0, 0.1, 0.5, 0]
    counts = np.array([[round(1000 * (row + late))] for row, late in enumerate(lateness)])
    as_if_punctual(counts, lateness)
    assert np.diff(counts[:, 0]).tolist() == [1000] * 5
