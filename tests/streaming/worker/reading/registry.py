"""A stand-in for a schema registry's REST interface, and records in its framing."""

import io
import json
import struct
from base64 import b64encode

import fastavro
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

JSON, AVRO, AVRO_ARRAY, PROTOBUF = 1, 2, 3, 4
TICK = {
    "type": "record",
    "name": "Tick",
    "fields": [
        {"name": "symbol", "type": "string"},
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}},
        {"name": "version", "type": ["null", "int"], "default": None},
    ],
}
FILE = text_format.Parse(
    """name: "default" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
    message_type { name: "Plain"
      field { name: "symbol" number: 1 type: TYPE_STRING } field { name: "ts" number: 2 type: TYPE_INT64 }
      field { name: "price" number: 3 type: TYPE_DOUBLE } field { name: "size" number: 4 type: TYPE_DOUBLE } }
    message_type { name: "Outer" nested_type { name: "Stamped"
      field { name: "price" number: 1 type: TYPE_STRING } field { name: "symbol" number: 2 type: TYPE_STRING }
      field { name: "ts" number: 3 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" } } }""",
    descriptor_pb2.FileDescriptorProto(),
)
PAGES = {
    f"/schemas/ids/{JSON}": {"schemaType": "JSON", "schema": "{}"},
    f"/schemas/ids/{AVRO}": {"schema": json.dumps(TICK)},
    f"/schemas/ids/{AVRO_ARRAY}": {
        "schema": json.dumps({"type": "array", "items": "Tick"}),
        "references": [{"name": "Tick", "subject": "a/tick", "version": 2}],
    },
    "/subjects/a%2Ftick/versions/2": {"schema": json.dumps(TICK)},
    f"/schemas/ids/{PROTOBUF}": {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'},
    f"/schemas/ids/{PROTOBUF}?format=serialized": {
        "schemaType": "PROTOBUF",
        "schema": b64encode(FILE.SerializeToString()).decode(),
    },
}


def answer(path, *_):
    unknown = {"error_code": 40403 if path.startswith("/schemas/") else 404}
    return (200, PAGES[path]) if path in PAGES else (404, unknown)


def framed(number, payload):
    return struct.pack(">bI", 0, number) + payload


def avro(value):
    is_array, out = isinstance(value, list), io.BytesIO()
    fastavro.schemaless_writer(out, {"type": "array", "items": TICK} if is_array else TICK, value)
    return framed(AVRO_ARRAY if is_array else AVRO, out.getvalue())


def protobuf(name, **fields):
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    pool.Add(FILE)
    message = message_factory.GetMessageClass(pool.FindMessageTypeByName(name))(**fields)
    return framed(PROTOBUF, {"Plain": b"\0", "Outer.Stamped": b"\4\2\0"}[name] + message.SerializeToString())
