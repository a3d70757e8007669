"""Checks of other people's Kafka and Redis. They change nothing there, and each finding names its cure."""

from bubblewatch.streaming.doctor.examination import Checkups, examine
from bubblewatch.streaming.doctor.kafka_checks import ROLES

__all__ = ["ROLES", "Checkups", "examine"]
