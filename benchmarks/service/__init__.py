"""The live service on Apache Kafka and Valkey, beside a confluent-kafka loop that only reads and Quix Streams."""
