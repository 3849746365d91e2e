"""Declares the commands and their flags. Each flag made by `_flag` has a STREAM_DAP_* variable."""

import argparse
import codecs
import os
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from stream_dap.engine.why import MOST_LISTED, USUAL_LIMIT
from stream_dap.formats.options import FORMATS
from stream_dap.protocol.limits import HIGHEST, MEANING, Limits
from stream_dap.protocol.parts import INCLUDES
from stream_dap.solver.capacities import MAX_CAPACITY
from stream_dap.solver.values import MAX_FLOAT, MAX_INTEGER

Parser = argparse.ArgumentParser
_SIMULATED = "radius", "offer_ttl", "offer_cooldown", "threshold", "detour", "pickup_weight", "trip_weight", "time_step"
_VARIABLES = "Most flags have a variable: --app-id is STREAM_DAP_APP_ID. The flag wins."


def _number(kind: Callable[[str], float], low: float, high: float = 2**62) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        bounds = f"{low} or more" if high == 2**62 else f"from {low} to {high}"
        raise argparse.ArgumentTypeError(f"{text!r} is not {'an integer' if kind is int else 'a number'}, {bounds}")

    return read


def _weight(text: str) -> float:
    weight = _number(float, -MAX_FLOAT, MAX_FLOAT)(text)
    return int(weight) if weight == int(weight) and abs(weight) <= MAX_INTEGER else weight


def _weights(text: str) -> list[float]:
    return list(map(_weight, text.split(",")))


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is not a text encoding") from None


def _problem(name: str) -> str:
    if not name or name.encode(errors="replace").decode() != name:
        raise argparse.ArgumentTypeError("a problem's id must be UTF-8 text that is not empty")
    return name


def _one_of(choices: Collection[str]) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of: {' '.join(choices)}")
        return text

    return read


def _flag(group: Any, name: str, about: str, **options: Any) -> None:
    if options.get("default") is not None:
        about += " (default: %(default)s)"
    variable = f"STREAM_DAP_{name.upper().replace('-', '_')}"
    given = os.environ.get(variable)
    if name.endswith("-port") and "://" in (given or ""):  # Kubernetes sets this for a Service named stream-dap-web.
        given = None
    if choices := options.pop("choices", None):  # argparse checks a default against a type, but not against choices.
        options |= {"type": _one_of(choices), "metavar": "|".join(choices)}
    if given:
        options["default"] = given.lower() not in ("0", "false", "no", "off") if "action" in options else given
    group.add_argument(f"--{name}", help=about, **options)


def _integer_flag(group: Any, name: str, about: str, *bounds: int, metavar: str = "N", **options: Any) -> None:
    _flag(group, name, about, type=_number(int, *bounds), metavar=metavar, **options)


def _seconds_flag(group: Any, name: str, about: str, *bounds: float, default: float) -> None:
    _flag(group, name, about, type=_number(float, *bounds), default=default, metavar="SECONDS")


def _file(parser: Parser, **options: Any) -> None:
    about = "DAP, JSON Lines, CSV, .xlsx, or numbers after their size; gzipped or not; - is standard input"
    parser.add_argument("file", metavar="FILE", help=about, **options)
    group = parser.add_argument_group("reading the file")
    about = "the problem's id, for events that name none (default: the file's name)"
    _flag(group, "problem", about, metavar="ID", type=_problem)
    _flag(group, "format", "if the name and the first lines do not tell", choices=FORMATS)
    _flag(group, "encoding", "if it is neither UTF-8 nor UTF-16", type=_encoding, metavar="NAME")
    group = parser.add_argument_group("a matrix, a list of pairs, or choices")
    _flag(group, "minimize", "the weights are costs", action="store_true")
    _flag(group, "threshold", "make no pair that is worse than this", type=_weight, metavar="WEIGHT")
    _flag(group, "default-weight", "that of a pair that is not listed or chosen", type=_weight, metavar="WEIGHT")
    _flag(
        group, "rank-costs", "the weight of each rank of choices (default: 1,2,3,...)", type=_weights, metavar="A,B,C"
    )
    group.add_argument("--seed", type=int, metavar="N", help="draw lots among equally good answers, repeatably")
    _flag(group, "names", "it is a matrix, and these have names", choices=("none", "rows", "cols", "both"))
    about = "it is one pair a line, in these columns, by heading or number; for choices, NAME,FIRST,SECOND,..."
    _flag(group, "columns", about, metavar="ROW,COL,WEIGHT")
    _flag(group, "skip-columns", "leave out notes and the like, by heading or number", metavar="A,B")
    _flag(group, "decimal", "the decimal mark, if the cells do not tell", choices=(".", ","))
    _flag(group, "sheet", "which one of a workbook", metavar="NAME")
    _flag(group, "hidden", "what to do with a workbook's hidden rows and columns", choices=("skip", "read"))
    group = parser.add_argument_group("capacities")
    for side, line in (("row", "row"), ("col", "column")):
        _integer_flag(group, f"{side}-capacity", f"the most pairs of each {line} (default: 1)", 0, MAX_CAPACITY)
        _integer_flag(group, f"{side}-minimum", f"the pairs that each {line} should have", 0, MAX_CAPACITY)
        about = f"each further pair of a {line} counts this much worse than the one before"
        _flag(group, f"{side}-load-penalty", about, type=_weight, metavar="WEIGHT")
    _flag(group, "capacities", "a sheet with a name, a capacity and perhaps a minimum on each line", metavar="FILE")
    _flag(group, "capacities-columns", "if its headings do not tell", metavar="NAME,CAPACITY[,MINIMUM]")
    _flag(group, "capacities-sheet", "which one of its workbook", metavar="NAME")
    _flag(group, "capacities-side", "whose they are, if both sides have those names", choices=("row", "col"))


def _file_or_input(parser: Parser) -> None:
    _file(parser, nargs="?", default="-")


def _output(parser: Parser) -> None:
    about = "for a matrix or a list of pairs (default: table in a terminal, else json)"
    _flag(parser, "output", about, choices=("json", "table", "csv"))
    _integer_flag(parser, "alternatives", "give a sheet's next best answers too", 0, MOST_LISTED, metavar="K")


def _limits(parser: Parser) -> None:
    group = parser.add_argument_group("limits")
    for name, default, highest in zip(Limits._fields, Limits(), HIGHEST):
        _integer_flag(group, f"max-{name.replace('_', '-')}", MEANING[name], 1, highest, default=default)


def _cluster(parser: Parser) -> None:
    group = parser.add_argument_group("the cluster")
    _flag(group, "broker", "bootstrap servers, with commas between", default="127.0.0.1:9092", metavar="HOST:PORT")
    _flag(group, "app-id", "names the topics and the workers' group", default="dap", metavar="ID")
    _integer_flag(group, "partitions", "for topics that do not exist yet (default: 4)", 1, 10_000)
    _flag(group, "tls", "use TLS; implied by --tls-ca and --tls-cert", action="store_true")
    _flag(group, "tls-ca", "the authority to trust (default: the system's)", metavar="FILE")
    _flag(group, "tls-cert", "our certificate, for mutual TLS", metavar="FILE")
    _flag(group, "tls-key", "its key, if in a file of its own", metavar="FILE")
    _flag(group, "tls-key-password-file", "or set STREAM_DAP_TLS_KEY_PASSWORD", metavar="FILE")
    _flag(group, "tls-lenient", "take what librdkafka does, where Python 3.13 is stricter", action="store_true")
    _flag(group, "sasl-mechanism", "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER", metavar="NAME")
    _flag(group, "sasl-username", "the user for SASL, or the OAuth client's id", metavar="NAME")
    _flag(group, "sasl-password-file", "or set STREAM_DAP_SASL_PASSWORD", metavar="FILE")
    _flag(group, "oauth-token-url", "where the client's id and password get a token", metavar="URL")
    _flag(group, "oauth-scope", "to ask for there", metavar="SCOPE")
    _flag(group, "oauth-token-callback", "or a function that returns a token and its expiry", metavar="MODULE:NAME")
    _flag(group, "oauth-extensions", "SASL extensions to send with the token", metavar="NAME=VALUE,...")
    group = parser.add_argument_group("logs")
    _flag(group, "log-format", "on standard error", choices=("text", "json"), default="text")
    _flag(group, "log-level", "the least that is shown", choices=("debug", "info", "warning", "error"), default="info")


def _serving(parser: Parser, session: float = 10, wait: float = 0.1) -> None:
    group = parser.add_argument_group("the worker")
    _integer_flag(group, "replication", "for new topics (default: 3, or all brokers if fewer)", 1, 99)
    about = "other workers that keep each partition up to date, and answer if its owner falls silent"
    _integer_flag(group, "standbys", about, 0, 99, default=0)
    _flag(group, "standby", "be a standby for every partition", action="store_true")
    _seconds_flag(group, "session-timeout", "until a silent worker is replaced", 0.5, 3600, default=session)
    _seconds_flag(group, "stall-timeout", "without progress until /health fails", 1, default=60)
    _seconds_flag(group, "fetch-wait", "the broker may hold an idle fetch", 0.001, 10, default=wait)
    _flag(group, "web-host", "where HTTP listens", default="127.0.0.1", metavar="HOST")
    _integer_flag(group, "web-port", "0 is any free port (default: 6066 if free)", 0, 65535, metavar="PORT")
    _flag(group, "web-url", "how other workers reach this one (default: its address)", metavar="URL")
    _flag(group, "web-allowed-hosts", "the only names that the page answers to, beside addresses", metavar="NAMES")
    _cluster(parser)
    _limits(parser)


def _generate(parser: Parser) -> None:
    _integer_flag(parser, "size", "rows and columns at the start", 1, 100_000, default=90)
    _integer_flag(parser, "ops", "operations", 0, default=10_000, metavar="M")
    _integer_flag(parser, "query-every", "the period of queries; 0 for none", 0, default=10, metavar="K")
    _integer_flag(parser, "add-every", "the period of added vertices; 0 for none", 0, default=999, metavar="K")
    _flag(parser, "seed", "the same seed gives the same file", type=int, metavar="S")


def _timeout(parser: Parser) -> None:
    _seconds_flag(parser, "timeout", "give up after this long without progress", 0.1, default=60)


def _results(parser: Parser) -> None:
    _flag(parser, "problem", "only this problem's", metavar="ID", type=_problem)
    _flag(parser, "new", "start at the end of the topic, not its beginning", action="store_true")
    _flag(parser, "no-follow", "stop at the end of the topic", action="store_true")


def _sections(text: str) -> list[str]:
    names = filter(None, map(str.strip, text.split(",")))
    return list(map(_one_of(INCLUDES), names))


def _one_problem(parser: Parser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", type=_problem, help="its id")


def _query(parser: Parser) -> None:
    about = f"some of {', '.join(INCLUDES)}, with commas between"
    _flag(parser, "include", about, type=_sections, default="assignment,unassigned", metavar="SECTIONS")


def _explain(parser: Parser) -> None:
    line = parser.add_mutually_exclusive_group(required=True)
    line.add_argument("--row", metavar="ID", type=_problem, help="the row to explain")
    line.add_argument("--col", metavar="ID", type=_problem, help="or the column")
    _integer_flag(parser, "limit", "the most candidates, and the most excluded", 0, MOST_LISTED, default=USUAL_LIMIT)
    parser.add_argument("--output", choices=("json", "table"), help="(default: table in a terminal, else json)")


def _routing(parser: Parser) -> None:
    group = parser.add_argument_group("road times")
    about = "an OSRM server; with TAG= it serves the rows that have that tag; it may be repeated"
    usual = os.environ.get("STREAM_DAP_OSRM", "").split()
    group.add_argument("--osrm", action="append", default=usual, metavar="[TAG=]URL", help=about)
    _flag(group, "function", "or a function from a list of routes to a list of seconds", metavar="MODULE:NAME")
    _integer_flag(group, "table-size", "the most places in one call", 2, 1000, default=100)


def _status(parser: Parser) -> None:
    group = parser.add_argument_group("health and metrics")
    _flag(group, "web-host", "where HTTP listens", default="127.0.0.1", metavar="HOST")
    _integer_flag(group, "web-port", "0 is any free port", 0, 65535, default=0, metavar="PORT")


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name):
        raise argparse.ArgumentTypeError("must be 1 to 200 letters, digits, dots, dashes or underscores")
    return name


def _source(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="a Python file that defines `source`, a Source")
    _flag(parser, "registry", "a schema registry, for Avro and Protobuf", metavar="URL")
    about = "names its group and its topic of state (default: the file's name)"
    parser.add_argument("--name", type=_topic_name, help=about)
    parser.add_argument("--from-beginning", action="store_true", help="read all that the topics hold once more")


def _table(parser: Parser) -> None:
    parser.add_argument("--topic", required=True, type=_topic_name, metavar="NAME", help="created if it is missing")
    _flag(parser, "by", "the side that has a record for each line", choices=("col", "row"), default="col")


def _gateway(parser: Parser) -> None:
    parser.add_argument("--port", required=True, type=_number(int, 0, 65535), metavar="N", help="0 is any free port")
    parser.add_argument("--host", default="127.0.0.1", help="where it listens (default: %(default)s)")
    _flag(parser, "token-file", "a token, read or write, and a prefix of problems on each line", metavar="FILE")
    _flag(parser, "web-allowed-hosts", "names that it answers to, beside those of loopback", metavar="NAMES")
    _seconds_flag(parser, "timeout", "until a request gets 504", 0.1, default=30)


def _dev(parser: Parser) -> None:
    _flag(parser, "kafka", "run Apache Kafka, which needs Java and Maven but serves every client", action="store_true")
    _flag(parser, "courier-day", "feed it a simulated day of couriers and orders", action="store_true")
    # The embedded broker holds a join for half the session timeout, and a fetch for its whole wait.
    _serving(parser, session=3, wait=0.02)


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    return _one_of(_SIMULATED)(name), _weight(value)


def _simulate(parser: Parser) -> None:
    about = "a sheet with placed_at, ready_at, pickup_lat, pickup_lon, dropoff_lat and dropoff_lon"
    _flag(parser, "orders", f"{about} (default: a made-up day)", metavar="FILE")
    _flag(parser, "shifts", "a sheet with start, end, lat, lon and speed_kmh", metavar="FILE")
    about = f"one of {', '.join(_SIMULATED)}; it may be repeated"
    parser.add_argument("--set", type=_setting, action="append", default=[], metavar="NAME=NUMBER", help=about)
    _flag(parser, "seed", "decides which offers are declined or ignored", type=int, default=1, metavar="S")


def _record_place(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,18})", text)):
        raise argparse.ArgumentTypeError("must be a partition and an offset, such as 2:1041")
    return int(match[1]), int(match[2])


def _repair(parser: Parser) -> None:
    about = "the one that a worker named"
    parser.add_argument("--partition", type=_number(int, 0), metavar="N", help=about)
    parser.add_argument("--discard-state", action="store_true", help="forget its problems, and apply its input again")
    parser.add_argument("--skip-lost-input", action="store_true", help="go on from the first input that is left")
    parser.add_argument("--adopt-topic", action="store_true", help="take a copy of the events topic for the original")
    about = "refuse the one record that has stalled a partition"
    parser.add_argument("--skip-offset", type=_record_place, metavar="PARTITION:OFFSET", help=about)


def _grow(parser: Parser) -> None:
    about = "the publishers' own; librdkafka's default is crc32"
    _flag(parser, "partitioner", about, choices=("murmur2", "crc32"), default="murmur2")


_OPERANDS: dict[Callable[[Parser], None], str] = {
    _file: " FILE",
    _file_or_input: " [FILE]",
    _one_problem: " PROBLEM",
    _source: " FILE",
}
_COMMANDS: dict[str, tuple[str, str, list[str], list[Callable[[Parser], None]]]] = {
    "solve": (
        "files",
        "answer a file, with no broker",
        [
            "solve day.dap",
            "solve costs.csv --minimize",
            "solve trips.xlsx --minimize --output csv > plan.csv",
            "solve form.csv --format choices --columns 2,3,4,5 --col-capacity 20",
        ],
        [_file, _output, _limits],
    ),
    "convert": (
        "files",
        "turn a DAP file or a sheet into JSON Lines events",
        ["convert day.dap --problem city-1"],
        [_file, _limits],
    ),
    "generate": (
        "files",
        "make up a DAP file of random changes and queries",
        ["generate --size 90 --seed 1 > day.dap"],
        [_generate],
    ),
    "simulate": (
        "simulation",
        "play a day of deliveries by three policies, with no broker",
        ["simulate", "simulate --orders orders.csv --shifts shifts.csv --set pickup_weight=1"],
        [_simulate],
    ),
    "replay": (
        "streams",
        "send a file through Kafka and print what solve prints",
        ["replay day.dap"],
        [_file, _output, _timeout, _cluster, _limits],
    ),
    "publish": (
        "streams",
        "send events from a file, or from standard input, to the events topic",
        ["convert day.dap | stream-dap publish"],
        [_file_or_input, _cluster, _limits],
    ),
    "results": (
        "streams",
        "print the results topic, without duplicates",
        ["results --problem city-1 --no-follow"],
        [_results, _cluster],
    ),
    "query": (
        "queries",
        "print a problem's current answer",
        ["query city-1", "query city-1 --include pins,lines"],
        [_one_problem, _query, _timeout, _cluster],
    ),
    "explain": (
        "queries",
        "say why a row or column has its pair, or has none",
        ["explain city-1 --col pizza"],
        [_one_problem, _explain, _timeout, _cluster],
    ),
    "export": (
        "exporting",
        "print a problem's events with their timestamps, for solve to replay",
        ["export city-1 > yesterday.jsonl"],
        [_one_problem, _cluster],
    ),
    "problems": ("queries", "list the problems that exist", ["problems"], [_timeout, _cluster]),
    "worker": (
        "serving",
        "run a worker, creating any missing topics",
        ["worker --broker kafka-1:9092,kafka-2:9092"],
        [_serving],
    ),
    "dev": ("serving", "run an embedded broker and a worker, until Ctrl-C", ["dev --courier-day"], [_dev, _routing]),
    "router": (
        "connecting",
        "give road times to the problems that want them",
        ["router --osrm http://127.0.0.1:5000", "router --function maps:seconds"],
        [_routing, _status, _cluster],
    ),
    "source": (
        "connecting",
        "turn the records of your own topics into events",
        ["source tickets.py", "source tickets.py --registry http://127.0.0.1:8081"],
        [_source, _status, _cluster],
    ),
    "table": (
        "connecting",
        "keep a compacted topic of who has what",
        ["table --topic assignees", "table --topic workloads --by row"],
        [_table, _status, _cluster],
    ),
    "gateway": (
        "connecting",
        "take events and give results over HTTP",
        ["gateway --port 8080", "gateway --port 8080 --host 0.0.0.0 --token-file tokens"],
        [_gateway, _cluster],
    ),
    "grow": ("serving", "add partitions, and move the problems", ["grow --partitions 12"], [_grow, _cluster]),
    "repair": (
        "serving",
        "get past corrupt state, lost input or one record",
        ["repair --partition 2 --skip-lost-input", "repair --skip-offset 2:1041"],
        [_repair, _cluster, _limits],
    ),
}


class _Version(argparse.Action):
    def __call__(self, parser: Parser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"stream-dap {version('stream-dap')}")
        parser.exit()


def _help(examples: list[str]) -> dict[str, Any]:
    epilog = "examples:\n" + "".join(f"  stream-dap {example}\n" for example in examples) + f"\n{_VARIABLES}"
    # Abbreviations are off, because a later flag would break the scripts that use them.
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    about = "Keeps the best assignment of couriers to orders, or of anything to anything, while the weights change."
    examples = ["solve costs.csv --minimize", "dev --courier-day", "replay day.dap"]
    parser = Parser("stream-dap", description=about, **_help(examples))
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, about, examples, groups) in _COMMANDS.items():
        usage = "%(prog)s [options]" + "".join(_OPERANDS.get(add, "") for add in groups)
        command = commands.add_parser(name, help=about, description=about, usage=usage, **_help(examples))
        command.set_defaults(module=module, usage_error=command.error)
        for add in groups:
            add(command)
    return parser.parse_args(argv)


def limits(arguments: argparse.Namespace) -> Limits:
    return Limits(*(getattr(arguments, f"max_{name}") for name in Limits._fields))
