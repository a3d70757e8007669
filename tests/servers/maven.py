"""Apache Kafka's jars, resolved once through Maven into the user's cache folder."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

from tests.requirements import program

POM = Path(__file__).with_name("pom.xml")
COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
OLDEST_JAVA = 17

# Named after the POM, so that a new Kafka version is a new folder. Read at import, because tests point
# XDG_CACHE_HOME at scratch folders.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bubblewatch-tests"
JARS = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


@cache
def why_no_apache_kafka():
    """What this machine lacks to run Apache Kafka, or None."""
    if not shutil.which("java"):
        return "java is not installed"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < OLDEST_JAVA:
        return f"Apache Kafka 4 needs Java {OLDEST_JAVA} or later"
    if not JARS.is_dir() and not shutil.which("mvn"):
        return "mvn is not installed"
    return None


def kafka_classpath():
    """Safe to call from several processes at once: one resolves, and the folder appears whole."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "maven.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not JARS.is_dir():
            _resolve()
    return os.pathsep.join(map(str, sorted(JARS.glob("*.jar"))))


def _resolve():
    partial = JARS.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    shutil.copy(POM, partial)
    command = [program("mvn"), "--batch-mode", "--quiet", COPY_DEPENDENCIES, f"-DoutputDirectory={partial}"]
    maven = subprocess.run(command, cwd=partial, capture_output=True, text=True)
    if maven.returncode:
        raise OSError(f"Maven could not resolve Apache Kafka:\n{maven.stdout}{maven.stderr}")
    partial.rename(JARS)
