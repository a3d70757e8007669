"""Real servers on free loopback ports, for tests and benchmarks. None outlives the process that started it.

Each is a context manager over a folder for its data and log:

    with ApacheKafka(folder) as kafka:
        kafka.kill()
        kafka.start()  # same port, same data
"""

from bubblewatch.streaming.standalone.servers import free_port
from tests.servers.brokers import ApacheKafka, Noida
from tests.servers.certificates import Certificates
from tests.servers.monitoring import Alertmanager, Prometheus
from tests.servers.stores import RedisCluster, ReplicatedValkey, Sentinel, Valkey
from tests.servers.waiting import wait_until

__all__ = [
    "Alertmanager",
    "ApacheKafka",
    "Certificates",
    "Noida",
    "Prometheus",
    "RedisCluster",
    "ReplicatedValkey",
    "Sentinel",
    "Valkey",
    "free_port",
    "wait_until",
]
