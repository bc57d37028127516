"""The simulated controller does what the real one was recorded doing."""

import json
from itertools import pairwise

import numpy as np
import pytest

from support.recording import BACK, FOLDER, SCRIPTS, replay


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


def second_command(name):
    """The cycles just before and just after the second command."""
    recording = recorded(name)
    sent = recording["events"][1][0]
    pairs = pairwise(recording["cycles"])
    return next((before, after) for before, after in pairs if after["time"] > sent)


def test_the_newest_controller_joins_no_message_without_a_jump_unless_that_is_turned_off():
    _, after = second_command("newest_stamped")
    assert after["reference"][0] == BACK[0][1]  # though the stamp was 50 ms past
    before, after = second_command("newest_stamped_ahead")
    assert after["reference"][0] == after["feedback"][0]
    assert after["reference"][0][0] < before["reference"][0][0] - 0.005
    before, after = second_command("newest_with_a_blend")
    assert after["reference"] == before["reference"]
    assert before["reference"][1][0] > 0.5
    _, after = second_command("newest_turned_off")
    assert after["progress"] > 0.05
