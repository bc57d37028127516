"""The simulated controller does what the real one was recorded doing."""

import json

import numpy as np
import pytest

from support.recording import FOLDER, SCRIPTS, replay


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


@pytest.mark.parametrize("name", SCRIPTS)
def test_each_cycle_agrees_with_the_recording(name):
    recording = recorded(name)
    commanded = next(time for time, event in recording["events"] if isinstance(event, dict))
    for cycle, ours in replay(recording):
        # The real one measures its period apart from its stamps, and they differ by microseconds.
        for order, tolerance in enumerate([1e-4, 1e-3, 1e-2]):
            assert ours.reference[order] == pytest.approx(cycle["reference"][order], abs=tolerance)
        assert ours.output[0] == pytest.approx(cycle["output"], abs=1e-4)
        assert ours.speed_scaling == cycle["speed_scaling"]
        if cycle["time"] > commanded:
            assert ours.progress == pytest.approx(cycle["progress"], abs=1e-4)
    assert np.ptp([cycle["reference"][0] for cycle in recording["cycles"]], axis=0).max() > 0.05


def test_the_recordings_show_what_their_names_say():
    def ends_at(name):
        return recorded(name)["cycles"][-1]["reference"][0]

    assert ends_at("late") == [0.4, 2.7]  # the second command ended in the past, and was dropped
    assert ends_at("replaced") == [0.2, 2.8]
    assert ends_at("given_up")[0] < 0.1
    # It moves its own start by whole turns, and never the command.
    assert ends_at("across_a_turn") == [0.0, 9.7]
