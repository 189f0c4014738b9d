import pytest

from spanwatch.core.bridge.updating import DamageSettings
from spanwatch.core.posterior import SegmentFinding
from spanwatch.core.serial import plain, restore
from spanwatch.updating import Localisation
from spanwatch.updating.persistence import Persistence, confirm

VERDICTS = {"X": True, ".": False, "?": None}


@pytest.mark.parametrize(
    ("findings", "confirmed"),
    [
        ("X... X... X... X...", [[], [], [0], [0]]),
        ("X... X... .... X... X...", [[], [], [], [], []]),
        ("X... .X.. XX..", [[], [], [0, 1]]),
        ("X... ...X X...", [[], [], []]),
        ("X... ???? X... X... ????", [[], [], [], [0], [0]]),
        ("X... X... X... .... .... ....", [[], [], [0], [0], [0], []]),
        ("X... X... X... .... X... .... ....", [[], [], [0], [0], [0], [0], [0]]),
    ],
)
def test_only_a_finding_that_persists_is_confirmed_and_it_holds(findings, confirmed):
    state, history = Persistence(), []
    for marks in findings.split():
        segments = tuple(
            SegmentFinding("deck", at, at + 1, 0.5, 0.1, VERDICTS[m]) for at, m in enumerate(marks)
        )
        state, lasting = confirm(state, Localisation("none", "", "measured", segments), DamageSettings())
        state = restore(Persistence, plain(state))
        history.append([segment.from_m for segment in lasting])
    assert history == confirmed
