"""Decodes Protobuf by a registry's schema. confluent-kafka's deserializer wants a class, which this builds."""

import base64
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from grpc_tools import protoc

_ROOT = "stream-dap-record.proto"
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_INDEXES_START = 5


class Deserializer:
    def __init__(self, schema: str, references: dict[str, str]) -> None:
        self._schemas = references | {_ROOT: schema}
        self._files: dict[str, Any] = {}  # Each comes after those that it imports.
        self._load(_ROOT)
        self._pool = descriptor_pool.DescriptorPool()
        for file in self._files.values():
            self._pool.Add(file)
        self._by_indexes: dict[tuple[int, ...], Any] = {}

    def _load(self, name: str) -> None:
        if name in self._files:
            return
        file = FileDescriptorProto()
        schema = self._schemas.get(name)
        is_text = schema is not None and "{" in schema
        if schema is None:  # Registries do not store the well-known files, which the deserializer has imported.
            descriptor_pool.Default().FindFileByName(name).CopyToProto(file)
        elif not is_text:
            file.ParseFromString(base64.b64decode(schema))
        for imported in _IMPORT.findall(schema or "") if is_text else file.dependency:
            with suppress(KeyError):  # It may stand in a comment. If it is needed, the compiler says so.
                self._load(imported)
        if is_text:
            file = self._compile(schema or "")
        file.name = name
        self._files[name] = file

    def _compile(self, text: str) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            source, known, output = (Path(folder, name) for name in (_ROOT, "known", "output"))
            source.write_text(text, "utf-8")
            known.write_bytes(FileDescriptorSet(file=self._files.values()).SerializeToString())
            if protoc.main(["protoc", f"-I{folder}", f"--descriptor_set_in={known}", f"-o{output}", str(source)]):
                raise ValueError("its Protobuf schema does not compile")
            return FileDescriptorSet.FromString(output.read_bytes()).file[0]

    def __call__(self, value: bytes) -> Any:
        indexes = _message_indexes(value)
        if indexes not in self._by_indexes:
            file = self._files[_ROOT]
            names = [file.package]
            choices = file.message_type
            for index in indexes:
                names.append(choices[index].name)
                choices = choices[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
            self._by_indexes[indexes] = ProtobufDeserializer(message_factory.GetMessageClass(descriptor))
        return _plain(self._by_indexes[indexes](value, None))


def _message_indexes(value: bytes) -> tuple[int, ...]:
    """Returns the message's place in its file. A count and the indexes follow the schema's id, in zigzag form."""
    rest = iter(value[_INDEXES_START : _INDEXES_START + 200])

    def number() -> int:
        found = 0
        for place, byte in enumerate(rest):
            found |= (byte & 127) << 7 * place
            if byte < 128:
                return found >> 1
        raise ValueError("it ends within its Protobuf prefix")

    return tuple([number() for _ in range(number())]) or (0,)


def _plain(message: Any) -> Any:
    """Returns a dictionary with every field. Protobuf's own would turn 64-bit integers into strings."""
    if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
        return message.value
    if message.DESCRIPTOR.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    found: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type is not None and field.message_type.GetOptions().map_entry:
            of_values = field.message_type.fields_by_name["value"]
            found[field.name] = {key: _plain_value(of_values, one) for key, one in value.items()}
        elif field.is_repeated:
            found[field.name] = [_plain_value(field, one) for one in value]
        else:
            is_absent = field.has_presence and not message.HasField(field.name)
            found[field.name] = None if is_absent else _plain_value(field, value)
    return found


def _plain_value(field: Any, value: Any) -> Any:
    if field.enum_type is not None and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value if field.message_type is None else _plain(value)
