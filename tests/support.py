"""Helpers that several test modules share."""

import io
import itertools
import json
import math
import os
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from harness.cluster.processes import STREAM_DAP
from harness.judges.oracle import best_weight, loads
from harness.workloads.traffic import PACE
from stream_dap import _native
from stream_dap.engine import Engine, Limits, Run
from stream_dap.state.changelog import Changelog
from stream_dap.state.published import PublishedResults
from stream_dap.state.restoring import restore

ROOT = Path(__file__).parent.parent

WEIGHTS = {
    "ties": lambda r: r.randint(0, 2),
    "signed": lambda r: r.randint(-50, 50),
    "lane edge": lambda r: r.choice([-1, 1]) * (10**8 - r.randint(0, 3)) // r.choice([1, 1, 2, 10**7]),
    "huge": lambda r: r.choice([-1, 0, 1]) * (10**13 - 9) + r.randint(-9, 9),
    "fractions": lambda r: r.uniform(-10, 10),
    "tenths": lambda r: r.randint(0, 6) / 10,
    "near ties": lambda r: r.randint(1, 2) + r.randint(0, 3) * 1e-11,
    "tiny": lambda r: r.randint(-9, 9) * r.choice([5e-324, 1e-300]),
    "big constant": lambda r: r.choice([1e18, -1e18, r.random(), r.random(), r.random()]),
    "mixed scales": lambda r: r.uniform(-1, 1) * 10.0 ** r.choice([-200, -20, -3, 0, 0, 0, 9, 30, 100]),
    "turning": lambda r: r.uniform(0, 9) if r.random() < 0.02 else r.randint(0, 10 ** r.choice([1, 1, 12])),
}


def after_a_quiet_night(capacity):
    """Enough orders with timestamps for priorities leave to free all slots. In the end "far" outranks "dated"."""
    orders = range(17)
    return [
        {"op": "init", "objective": "min", "rows": ["ann"], "col_capacity": capacity},
        *({"op": "upsert_col", "col": n, "weights": {"ann": 1.1 + n}, "priority": -1.8e9 - n} for n in orders),
        {"op": "query"},
        *({"op": "remove_col", "col": n} for n in orders),
        {"op": "upsert_col", "col": "near", "weights": {"ann": 1.5}},
        {"op": "upsert_col", "col": "far", "weights": {"ann": 2.5}},
        {"op": "query"},
        {"op": "upsert_col", "col": "dated", "weights": {"ann": 2.0}, "priority": -1.8e9},
        {"op": "query"},
        {"op": "remove_col", "col": "near"},
        {"op": "query"},
    ]


def public_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the public data sets are not beside this checkout")
    return path


def dump(core):
    out, first = _native.dump_state(core), 0
    while first >= 0:
        rows, first = _native.dump_rows(core, 1, first)
        out += rows
    return out


def reload(core):
    return _native.load(io.BytesIO(dump(core)).read)


def check_prices(instance, pairs, row_prices, col_prices, tolerance=0):
    """The certificate of docs/prices.md, which proves that `pairs` is optimal."""
    sign, shift, tolerance = instance.sign, Fraction(instance.threshold or 0), Fraction(tolerance)
    if instance.capacities:
        prices = [sign * (Fraction(p) - shift) for p in row_prices], [sign * Fraction(q) for q in col_prices]
        return _check_prices_with_capacities(instance, set(pairs) - instance.pinned, prices, tolerance)
    rows = {i: sign * (Fraction(p) - shift) for i, p in enumerate(row_prices) if i not in instance.pins}
    cols = {j: sign * Fraction(q) for j, q in enumerate(col_prices) if j not in instance.pins.values()}
    for i, p in rows.items():
        for j, q in cols.items():
            if instance.weights[i][j] is not None:
                slack = p + q - instance.gain(i, j)
                assert slack >= -tolerance
                assert (i, j) not in pairs or slack <= tolerance
    for prices, taken in ((rows, {i for i, _ in pairs}), (cols, {j for _, j in pairs})):
        lowest = min(prices.values(), default=0) if instance.threshold is None else 0
        for at, price in prices.items():
            assert price >= lowest - tolerance
            assert at in taken or price <= lowest + tolerance
    for i, j in instance.pins.items():
        assert (row_prices[i], col_prices[j]) == (instance.weights[i][j], 0)


def _check_prices_with_capacities(instance, chosen, prices, tolerance):
    open_lines = []
    lowest_bonus, highest_bonus = 0, math.inf
    for side in (0, 1):
        pins, taken = loads(instance.pinned, side), loads(chosen, side)
        lines = [(at, most - pins[at], least - pins[at]) for at, (most, least) in enumerate(instance.capacities[side])]
        open_lines.append([at for at, room, _ in lines if room > 0])
        step = Fraction(instance.load_penalties[side])
        # This is its price less the penalty of its next pair. That of its last pair is one step lower.
        lines = [
            (prices[side][at] - step * (pins[at] + taken[at]), taken[at], room, need)
            for at, room, need in lines
            if room > 0
        ]
        fixed = [] if instance.threshold is None else [0]
        low = max([price - tolerance for price, load, room, _ in lines if load < room] + fixed, default=-math.inf)
        high = min(
            [price + step + tolerance for price, load, _, need in lines if load > max(need, 0)] + fixed,
            default=math.inf,
        )
        low_short = max([price - tolerance for price, load, _, need in lines if load < need], default=-math.inf)
        high_short = min([price + step + tolerance for price, load, _, _ in lines if load > 0], default=math.inf)
        assert low <= high
        assert low_short <= high_short
        lowest_bonus, highest_bonus = max(lowest_bonus, low - high_short), min(highest_bonus, high - low_short)
    assert lowest_bonus <= highest_bonus
    for i, j in itertools.product(*open_lines):
        if instance.weights[i][j] is not None and (i, j) not in instance.pinned:
            slack = prices[0][i] + prices[1][j] - instance.gain(i, j)
            assert (-slack if (i, j) in chosen else slack) >= -tolerance


class Driver:
    """An engine that is fed and read as Kafka would."""

    def __init__(self, **limits):
        self.engine, self.offset, self.seconds = Engine(Limits(**limits)), -1, None

    @property
    def timestamp(self):
        """Of the latest record. Unless `seconds` is set, they come at the pace that Traffic expects."""
        return self.offset * PACE if self.seconds is None else round(1000 * self.seconds)

    def raw(self, event, key=b"p"):
        self.offset += 1
        value = event if event is None or isinstance(event, bytes) else json.dumps(event).encode()
        return self.apply(key, value)

    def apply(self, key, value, prior_of=None):
        self.run = Run(self.engine, prior_of=prior_of)
        self.run.apply(_native.Records([(self.offset, self.timestamp, key, value, None)]))
        return [reply for _, reply, _ in self.run.replies]

    def send(self, event, key=b"p"):
        return [json.loads(reply) for reply in self.raw(event, key)]

    def __call__(self, op, **fields):
        """The one reply to this event, if there is one."""
        replies = self.send({"op": op, **fields})
        assert len(replies) <= 1
        return replies[0] if replies else None

    def work(self):
        return _native.counters(self.engine.problems["p"].solver)


class Stored(Driver):
    """Stores each record as it is applied, and keeps what a results topic would hold."""

    def __init__(self, **limits):
        super().__init__(**limits)
        self.log, self.live, self.bytes, self.told = Changelog(self.engine), {}, 0, []

    @classmethod
    def resumed(cls, records, told=(), whole=True, **limits):
        def ask(start):
            return PublishedResults([reply for reply in told if reply[0] >= start], whole)

        self = cls()
        self.live, self.told = dict(records), list(told)
        self.log = restore(dict(records), Limits(**limits), 0, ask)
        self.engine, self.offset = self.log.engine, self.log.position - 1
        self.write(self.log.take_over())
        return self

    def write(self, steps):
        for step in steps:
            self.live = {key: value for key, value in (self.live | dict(step)).items() if value is not None}
            self.bytes += sum(len(key) + len(value or b"") for key, value in step)

    def store(self, entry, end, seconds):
        self.write(self.log.journal([entry], end, 0, seconds))
        if self.log.needs_snapshot():
            self.write(self.log.checkpoint())

    def raw(self, event, key=b"p", seconds=0):
        self.offset += 1
        prior_of = self.log.prior_of if self.log.has_priors(self.offset) else None
        replies = self.apply(key, json.dumps(event).encode(), prior_of)
        self.told += [(self.offset, json.loads(reply)["source"]["index"], reply) for reply in replies]
        self.store(self.run.journal(), self.offset + 1, seconds)
        return replies


def cli(*arguments, stdin=b"", variables=None, timeout=120):
    done = subprocess.run(
        [*STREAM_DAP, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        timeout=timeout,
        env=os.environ | (variables or {}),
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def scipy_answers(dap):
    """What SPOJ expects for the text of a DAP file."""
    tokens = iter(dap.split())

    def numbers(count):
        return np.array([int(next(tokens)) for _ in range(count)], dtype=np.int64)

    (size,) = numbers(1)
    matrix, answers = numbers(size * size).reshape(size, size), ""
    for _ in range(*numbers(1)):
        letter = next(tokens)
        if letter == "C":
            i, j, weight = numbers(3)
            matrix[i, j] = weight
        elif letter in "XY":
            line = numbers(len(matrix) + 1)
            (matrix if letter == "X" else matrix.T)[line[0]] = line[1:]
        elif letter == "A":
            matrix = np.pad(matrix, (0, 1))
        else:
            answers += f"{best_weight(matrix)}\n"
    return answers
