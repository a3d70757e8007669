"""Throw-away TLS certificates for 127.0.0.1, made by openssl."""

import subprocess
from pathlib import Path

from tests.requirements import program


class Certificates:
    """PEM files: the authority `ca`, and `server_cert`, `server_key`, `client_cert`, `client_key`.

    A second instance is an authority that the first one's servers and clients do not trust.
    """

    def __init__(self, folder):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.ca, ca_key = self._issue("ca", ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign"])
        signed = ["-CA", self.ca, "-CAkey", ca_key]
        leaf = ["basicConstraints=CA:FALSE", "subjectAltName=IP:127.0.0.1,DNS:localhost"]
        self.server_cert, self.server_key = self._issue("server", leaf, signed)
        self.client_cert, self.client_key = self._issue("client", leaf, signed)

    def _issue(self, name, extensions, signed=()):
        certificate, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        command = [program("openssl"), "req", "-x509", "-days", "2", "-subj", f"/CN=bubblewatch test {name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", *signed]
        command += [argument for extension in extensions for argument in ("-addext", extension)]
        subprocess.run([*command, "-out", certificate, "-keyout", key], check=True, capture_output=True)
        return certificate, key
