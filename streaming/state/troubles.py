"""What is stuck or wrong in a partition that is still running. It is stored with the partition's progress."""

from msgspec import Struct

# While one of these lasts the worker is not ready. The other kinds tell of harm that no restart would mend.
BLOCKING = ("output_stuck", "input_stuck")


class Trouble(Struct, frozen=True):
    """`detail` is a sentence for people, with the cure. `since` is in epoch milliseconds.

    The kinds: `output_stuck` and `output_dropped` on a topic that is written, and `input_stuck` and
    `ticks_lost` on the tick topic.
    """

    kind: str
    subject: str  # the topic
    detail: str
    since: int
