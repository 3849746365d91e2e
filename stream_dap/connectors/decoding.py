"""Decodes a record's value: JSON, or with a schema registry also Avro and Protobuf."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import orjson

from stream_dap.errors import StreamDapError
from stream_dap.extras import install_command
from stream_dap.kafka.connection import Unavailable

_PREFIX_BYTES = 5  # These are a zero and the schema's id.
_NOT_FOUND = range(40400, 40500)  # A bare 404 may come from a proxy, or from a wrong address.
_MOST_REFERENCES = 1000


@contextmanager
def _needing(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise StreamDapError(f"{extra.title()} needs more packages: {install_command(extra)}") from None


def _framed_json(value: bytes) -> Any:
    return orjson.loads(value[_PREFIX_BYTES:])


class Decoder:
    """It raises StreamDapError for what is no fault of the record, and any other exception for what is."""

    def __init__(self, registry: str | None) -> None:
        self._registry: Any = None
        self._by_prefix: dict[bytes, Callable[[bytes], Any]] = {}
        if registry is not None:
            with _needing("avro"):
                from confluent_kafka.schema_registry import SchemaRegistryClient

                self._registry = SchemaRegistryClient({"url": registry, "max.retries": 0, "timeout": 5})

    def decode(self, value: bytes) -> Any:
        if value[:1] != b"\0":
            return orjson.loads(value)
        prefix = value[:_PREFIX_BYTES]
        if self._registry is None:
            if value[_PREFIX_BYTES:].startswith(b"{"):
                return _framed_json(value)
            raise ValueError("it looks like Avro or Protobuf, which needs --registry")
        if prefix not in self._by_prefix:
            if len(prefix) < _PREFIX_BYTES or prefix[1] > 127:  # A registry's answer to that would pass for an outage.
                raise ValueError("it starts with a zero, but not with a schema's id")
            self._by_prefix[prefix] = self._deserializer(int.from_bytes(prefix[1:]))
        return self._by_prefix[prefix](value)

    def _deserializer(self, schema_id: int) -> Callable[[bytes], Any]:
        schema, references = self._fetch(schema_id)
        if schema.schema_type == "JSON":
            return _framed_json
        if schema.schema_type == "PROTOBUF":
            with _needing("protobuf"):
                from stream_dap.connectors.protobuf import Deserializer

                return Deserializer(schema.schema_str, references)
        with _needing("avro"):
            from confluent_kafka.schema_registry.avro import AvroDeserializer

            deserializer: Callable[[bytes], Any] = AvroDeserializer(self._registry)
            return deserializer

    def _fetch(self, schema_id: int) -> tuple[Any, dict[str, str]]:
        """Returns a schema and all that it refers to, by name. The client keeps them, so decoding never has to ask."""
        references: dict[str, str] = {}
        try:
            schema = self._registry.get_schema(schema_id)
            pending = list(schema.references or ())
            while pending and len(references) < _MOST_REFERENCES:
                if (one := pending.pop()).name not in references:
                    other = self._registry.get_version(one.subject, one.version, True).schema
                    references[one.name] = other.schema_str
                    pending += other.references or ()
        except Exception as error:  # The client passes on the exceptions of its HTTP and JSON libraries.
            if getattr(error, "error_code", None) in _NOT_FOUND:
                raise ValueError(f"the registry lacks schema {schema_id}, or one that it refers to") from None
            raise Unavailable(f"waiting for the schema registry: {type(error).__name__}: {error}") from None
        return schema, references
