"""Records in the framing of a schema registry, as JSON. Avro and Protobuf need the extra `registry`."""

import base64
import io
import json
import ssl
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator
from http.client import HTTPException
from importlib import import_module
from pathlib import PurePosixPath
from typing import Any

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.connections.complaints import existing_file
from bubblewatch.streaming.worker.reading.fast_json import FRAME_BYTES

Reader = Callable[[bytes], Any]  # a payload as something that encodes as JSON
_TIMEOUT_SECONDS = 3
_MOST_SCHEMAS = 1000
_SCHEMA_NOT_FOUND = 40403


class RegistryError(UnreachableError):
    """No record is to blame, so the records wait."""


def unframed(value: bytes, registry: "SchemaRegistry | None") -> bytes:
    """JSON as it is, and any other format translated. Raises `InputError` for a record that is at fault."""
    if value[0] != 0 or len(value) < FRAME_BYTES:
        return value
    payload = value[FRAME_BYTES:]
    if registry is not None:
        return registry.translate(int.from_bytes(value[1:FRAME_BYTES], "big"), payload)
    if not payload.lstrip().startswith((b"{", b"[")):
        raise InputError("the record has a schema registry's framing and is not JSON: set kafka.registry_url")
    return payload


class SchemaRegistry:
    def __init__(self, settings: KafkaSettings) -> None:
        self._url = str(settings.registry_url).rstrip("/")
        authority = existing_file(settings.registry_ca_file, "kafka.registry_ca_file")
        self._trust = ssl.create_default_context(cafile=authority)
        self._login = None
        if settings.registry_username:
            password = read_secret(
                settings.registry_password, settings.registry_password_file, "kafka.registry_password"
            )
            self._login = base64.b64encode(f"{settings.registry_username}:{password or ''}".encode()).decode()
        self._readers: dict[int, Reader] = {}

    def translate(self, number: int, payload: bytes) -> bytes:
        if number not in self._readers:
            if len(self._readers) >= _MOST_SCHEMAS:
                self._readers.clear()
            self._readers[number] = self._reader(number)
        try:
            return msgspec.json.encode(self._readers[number](payload))
        except Exception as error:  # both libraries raise all kinds of error for a damaged payload
            raise InputError(f"the record does not fit its schema, number {number}: {error!r}") from None

    def _reader(self, number: int) -> Reader:
        if (schema := self._get(f"schemas/ids/{number}", may_lack=True)) is None:
            raise InputError(f"the schema registry has no schema {number}")
        kind = schema.get("schemaType", "AVRO")
        try:
            if kind == "PROTOBUF":
                query = "?format=serialized"
                return _protobuf_reader(
                    list(self._with_references("", self._get(f"schemas/ids/{number}{query}"), query))
                )
            return (
                msgspec.Raw
                if kind == "JSON"
                else _avro_reader([it for _, it in self._with_references("", schema)])
            )
        except ImportError:
            raise RegistryError(f"{kind.title()} needs `pip install 'bubblewatch[registry]'`") from None
        except RegistryError:
            raise
        except Exception as error:
            raise RegistryError(f"schema {number} of the registry cannot be used: {error!r}") from None

    def _with_references(self, name: str, schema: Any, query: str = "") -> Iterator[tuple[str, str]]:
        """The name and text of each schema that this one needs, and last its own."""
        for it in schema.get("references") or ():
            path = (
                f"subjects/{urllib.parse.quote(it['subject'], safe='')}/versions/{int(it['version'])}{query}"
            )
            yield from self._with_references(it["name"], self._get(path), query)
        yield name, schema["schema"]

    def _get(self, path: str, *, may_lack: bool = False) -> Any:
        request = urllib.request.Request(f"{self._url}/{path}")
        if self._login:
            request.add_unredirected_header("Authorization", f"Basic {self._login}")
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS, context=self._trust) as reply:
                return msgspec.json.decode(reply.read(), type=dict)
        except urllib.error.HTTPError as error:
            with error:  # a wrong address answers 404 too, but not with the registry's own code
                if may_lack and error.code == 404 and b"%d" % _SCHEMA_NOT_FOUND in error.read(1000):
                    return None
            cause = f"it answers {error.code} {error.reason}"
        except (OSError, ValueError, HTTPException) as error:
            cause = str(error)
        raise RegistryError(f"the schema registry at {self._url} is not available: {cause}")


def _avro_reader(texts: list[str]) -> Reader:
    import fastavro

    named: dict[str, Any] = {}
    parsed = [fastavro.parse_schema(json.loads(text), named, expand=True) for text in dict.fromkeys(texts)]

    def given(value: Any) -> Any:
        """Avro has no optional fields, only ones that may be null."""
        if isinstance(value, list):
            return list(map(given, value))
        return (
            {name: it for name, it in value.items() if it is not None} if isinstance(value, dict) else value
        )

    return lambda payload: given(fastavro.schemaless_reader(io.BytesIO(payload), parsed[-1]))


def _protobuf_reader(files: list[tuple[str, str]]) -> Reader:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    pool, protos = descriptor_pool.DescriptorPool(), {}
    for name, text in files:
        protos[name] = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
        protos[name].name = name or "record.proto"
    for proto in protos.values():
        for name in set(proto.dependency) - protos.keys():  # the registry does not list Google's own
            module = import_module(f"google.protobuf.{PurePosixPath(name).stem}_pb2")
            pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
        pool.Add(proto)
    outermost = [
        pool.FindFileByName("record.proto").message_types_by_name[it.name] for it in protos[""].message_type
    ]

    def read(payload: bytes) -> Any:
        """Before the message stands its place in the file: a count and that many indexes, or 0 for the first."""
        count = payload[0] >> 1
        indexes = [it >> 1 for it in payload[1 : 1 + count]] or [0]
        kind = outermost[indexes[0]]
        for index in indexes[1:]:
            kind = kind.nested_types[index]
        message = message_factory.GetMessageClass(kind).FromString(payload[1 + count :])
        names = [name for name in ("symbol", "ts", "price") if name in kind.fields_by_name]
        tick = {
            name: getattr(message, name)
            for name in names
            if not kind.fields_by_name[name].has_presence or message.HasField(name)
        }
        size = getattr(message, "size", None)
        if size and isinstance(size, int | float | str):  # one that was left out reads as zero
            tick["size"] = size
        return tick | (
            {"ts": tick["ts"].ToMilliseconds()} if hasattr(tick.get("ts"), "ToMilliseconds") else {}
        )

    return read
