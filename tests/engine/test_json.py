"""The native reader and writer of JSON, against the standard library's parser and orjson's bytes."""

import json
import math
import random
import struct
from decimal import Decimal

import orjson
import pytest
from support import Driver

from stream_dap._native import read_json


@pytest.mark.parametrize(
    "value",
    [
        *("null", "-0", "-0.0", "1e3", "1E+2", "1.5e-3", "1e-400", "0e999", "1." + "1" * 40, "0." + "0" * 27 + "1"),
        *(str(2**63 - 1), str(2**64 - 1), str(-(2**63)), "9" * 25 + ".5", "[1, -2,4294967297,0.1,null]", "[-0]"),
        *("[[1,2],[ 3 ,4],[]]", '{"a":{"a":{}}}', '"é€😀\x7f"', r'"\n\"\\\/\u0000\u00e9\u20AC\ud83d\ude00"'),
        json.dumps({str(key): key for key in range(99)}),
    ],
)
def test_it_reads_what_python_reads(value):
    text = f' {{"b" : {value} }}\n'.encode()
    assert repr(read_json(text)) == repr(json.loads(text))


@pytest.mark.parametrize(
    "value",
    [
        *(b"01", b"1.", b".5", b"-", b"+1", b"1e", b"1e+-1", b"1e400", b"NaN", b"nul", b"1,", b"1}\0", b"[" * 999),
        *(b"%d" % 2**64, b"%d" % (-(2**63) - 1), b"[1,]", b"[01]", b"[1,,2]", b"[1:,2,3,4,5]", b'"a\\', b'"\n"'),
        *(b'{"a":1,"a":2}', rb'{"a":1,"\u0061":2}', b"{%s}" % b",".join(b'"%d":0' % (key % 98) for key in range(99))),
        *(rb'"\x"', rb'"\u12"', rb'"\u+123"', rb'"\ud800"', rb'"\udc00"', rb'"\ud800\u0061"'),
        *(b'"\xc0\x80"', b'"\xe0\x9f\xbf"', b'"\xed\xa0\x80"', b'"\xf4\x90\x80\x80"', b'"\xc3"', b'"\x80"'),
    ],
)
def test_it_leaves_all_else_to_the_careful_reader(value):
    assert read_json(b'{"b":%s}' % value) is None


def test_it_rounds_a_float_as_python_does():
    chance = random.Random(1)
    numbers = ["0.0", "-0.0", "0.1", "999999999999999999.9", "0." + "0" * 26 + "1", "0.00000000" + "9" * 19]
    for _ in range(20_000):
        length = chance.randint(1, 19)
        digits = Decimal(chance.choice([1, -1]) * chance.randrange(10**length))
        numbers.append(f"{digits.scaleb(-chance.randint(1, 27)):f}")

        # The middle of two neighbouring doubles is a tie where it has few digits, and else the nearest thing to one.
        low = chance.uniform(1, 2) * 2.0 ** chance.choice([chance.randint(-25, 58), chance.randint(50, 55)])
        middle = (Decimal(low) + Decimal(math.nextafter(low, math.inf))) / 2
        last_place = Decimal(1).scaleb(middle.adjusted() - 18)
        numbers += [f"{middle.quantize(last_place) + step * last_place:f}" for step in (-1, 0, 1)]
    for number in numbers:
        assert read_json(f'{{"a":{number}}}'.encode())["a"].hex() == float(number).hex(), number


def test_a_result_echoes_in_the_bytes_that_the_general_op_writes():
    chance = random.Random(1)
    floats = [struct.unpack("d", chance.randbytes(8))[0] for _ in range(2000)]
    floats += [digits * 10.0**power for digits in (1, -1.5, 9.999999999999999) for power in range(-12, 24)]
    meta = [[number for number in floats if math.isfinite(number)], "".join(map(chr, range(300))), 2**63, -0.0, {}]
    driver = Driver()
    driver("init")
    (result,) = driver.raw({"op": "query", "meta": meta})
    assert orjson.dumps(meta) in result
