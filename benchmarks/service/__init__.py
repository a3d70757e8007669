"""The live service on Apache Kafka and Valkey, beside a bare kafka-python loop and Quix Streams."""
