"""The live service: Kafka worker, Redis store, feeds, metrics, API and desk page."""
