"""What is stuck or wrong in a partition that is still running. It is stored with the partition's progress."""

from msgspec import Struct

# While one of these lasts the worker is not ready. The other kinds tell of harm that no restart would mend.
BLOCKING = ("kafka_down", "output_stuck", "input_stuck")


class Trouble(Struct, frozen=True):
    """`detail` is a sentence for people, with the cure. `since` is in epoch milliseconds.

    The kinds: `output_stuck` and `output_dropped` on a topic that is written, and `kafka_down`,
    `input_stuck`, `ticks_lost` and `state_lost` on the tick topic.
    """

    kind: str
    subject: str  # the topic
    detail: str
    since: int
