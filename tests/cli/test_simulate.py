"""The courier day, made up and from files."""

import pytest
from support import ROOT, cli

from stream_dap.client import LocalClient
from stream_dap.demo import courier, day
from stream_dap.demo.day import Day, Order, Place, Shift

ORDERS, SHIFTS = ROOT / "examples/orders.csv", ROOT / "examples/shifts.csv"


@pytest.mark.parametrize("policy", courier.POLICIES)
def test_one_order_takes_its_cooking_a_stop_and_its_trip(policy):
    kitchen, door = Place(0.01, 0), Place(0.02, 0)
    one = Day([Order(60, 900, kitchen, door), Order(9000, 9000, kitchen, door)], [Shift(0, 3000, Place(0, 0), 5)])
    tally = courier.play(LocalClient(), "day", one, policy, seed=2)
    assert tally.seconds_to_door == [pytest.approx(840 + 120 + 1111.95 / 5, abs=0.01)]
    assert tally.cells() == ["19.7 min", "50%", "1,112 m", "1"]


def test_time_beats_distance_on_a_busy_day():
    busy = day.made_up(3, couriers=40, orders=400)
    tallies = {policy: courier.play(LocalClient(), "day", busy, policy) for policy in courier.POLICIES}
    assert all(len(tally.seconds_to_door) + tally.never_served == 400 for tally in tallies.values())
    assert min(tallies, key=lambda policy: float(tallies[policy].cells()[0].split()[0])) == "time"


def test_sheets_are_read_by_their_headings(tmp_path):
    path = tmp_path / "shifts.csv"
    path.write_text("Shifts;;;;;\nName;Speed kmh;lat;lon;start;end\nann;18;52,518;13,400;1773487800;1773496800\n")
    assert day.read(str(ORDERS), str(path)).shifts == day.read(str(ORDERS), str(SHIFTS)).shifts[:1]
    done = cli("simulate", "--orders", ORDERS, "--shifts", path, "--set", "pickup_weight=1", "--set", "radius=1")
    assert done.stdout.splitlines()[-1] == "| time |  | 100% |  | 3 |"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("speed_kmh", "speed", "line 1: it needs the headings"),
        (",18", ",0", "line 2: speed_kmh must be a number from 0.1"),
        ("52.540", "152.5", "line 3: lat must be"),
        ("2026-03-14 11:30:00", "03/04/2026 11:30", "start must be like 2026-03-14 12:30:00"),
        ("2026-03-14 11:30:00", "1773487800000", "seconds since 1970"),
        ("2026-03-14 11:30:00", "46095.479", "seconds since 1970"),
        ("14:00:00", "14:00:00Z", "time zone"),
        ("14:00:00", "10:00:00", "end is before start"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, old, new, cause):
    path = tmp_path / "shifts.csv"
    path.write_text(SHIFTS.read_text().replace(old, new))
    with pytest.raises(Exception, match=cause):
        day.read(str(ORDERS), str(path))
