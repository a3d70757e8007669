"""`python -m benchmarks.service.contenders CONFIG RECORDS`: a worker reads a backlog, and prints its times.

They run from the moment that it has its partitions until its last checkpoint is stored and its last bar is
acknowledged.
"""

import json
import sys
import time
from pathlib import Path

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.schemas.loading import load_settings
from bubblewatch.streaming.worker.loop import Worker, tune_interpreter


class TimedWorker(Worker):
    began: tuple[float, float] | None = None

    def _turn(self) -> None:
        super()._turn()
        partitions = self._ownership.partitions.values()
        if partitions and self.began is None:
            self.began = time.perf_counter(), time.process_time()
        if sum(it.partition.progress.offset or 0 for it in partitions) >= int(sys.argv[2]):
            self.stop()

    def _finish(self) -> None:
        super()._finish()
        wall, processor = self.began or (0.0, 0.0)
        print(
            json.dumps({"seconds": time.perf_counter() - wall, "processor": time.process_time() - processor})
        )


if __name__ == "__main__":
    tune_interpreter()
    TimedWorker(load_settings(Path(sys.argv[1]), {}), cached_boundaries, checkups=False).run()
