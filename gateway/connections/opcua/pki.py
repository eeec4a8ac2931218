"""An application's own certificate, and the certificates that it trusts."""

import hashlib
import os
import socket
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from gateway.base.errors import BadInputError

_VALID_DAYS = 3650
_BACKDATED = timedelta(days=7)
"""A server whose clock is behind, or in another zone, would find a new one not yet valid."""


@dataclass(frozen=True)
class Identity:
    certificate: Path
    key: Path
    uri: str


class Pki:
    """A folder with `own/` and `trusted/`. Trust is in exact certificates, not in their issuers."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def identity(self, application: str) -> Identity:
        """The application's certificate and key, made on first use and never replaced."""
        certificate, key = (self.folder / "own" / f"{application}.{end}" for end in ("der", "pem"))
        if not certificate.exists():
            _generate(application, certificate, key)
        try:
            names = load_certificate(certificate).extensions.get_extension_for_class(
                x509.SubjectAlternativeName
            )
            uri = names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (x509.ExtensionNotFound, IndexError):
            raise BadInputError(
                f"{certificate}: has no application URI, which OPC UA needs."
            ) from None
        return Identity(certificate, key, uri)

    def trusts(self, certificate: x509.Certificate) -> bool:
        files = (
            file
            for file in (self.folder / "trusted").glob("*")
            if file.suffix.lower() in (".der", ".pem", ".crt", ".cer")
        )
        return any(load_certificate(file) == certificate for file in files)

    def add(self, certificate: x509.Certificate) -> Path:
        path = self.folder / "trusted" / f"{fingerprint(certificate)}.der"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(certificate.public_bytes(Encoding.DER))
        return path


def load_certificate(path: Path) -> x509.Certificate:
    try:
        data = path.read_bytes()
        pem = b"-----BEGIN" in data
        return x509.load_pem_x509_certificate(data) if pem else x509.load_der_x509_certificate(data)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is neither DER nor PEM"
        raise BadInputError(f"{path}: cannot be read as a certificate: {cause}.") from None


def first_of_chain(der: bytes) -> x509.Certificate:
    """A server may send its issuers' certificates behind its own."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4], "big")])


def fingerprint(certificate: x509.Certificate) -> str:
    return hashlib.sha256(certificate.public_bytes(Encoding.DER)).hexdigest()


def is_current(certificate: x509.Certificate) -> bool:
    return datetime.now(UTC) <= certificate.not_valid_after_utc


def _generate(application: str, certificate: Path, key: Path) -> None:
    host, private_key = socket.gethostname(), cert_gen.generate_private_key()
    names: list[x509.GeneralName] = [
        x509.UniformResourceIdentifier(f"urn:{host}:{application}"),
        x509.DNSName(host),
    ]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    made = cert_gen.generate_self_signed_app_certificate(
        private_key, application, {}, names, uses, _VALID_DAYS
    )
    # asyncua knows what OPC UA wants in a certificate, but dates it from this second.
    made = x509.CertificateBuilder(
        issuer_name=made.issuer,
        subject_name=made.subject,
        public_key=made.public_key(),
        serial_number=made.serial_number,
        not_valid_before=made.not_valid_before_utc - _BACKDATED,
        not_valid_after=made.not_valid_after_utc,
        extensions=list(made.extensions),
    ).sign(private_key, SHA256())
    key.parent.mkdir(parents=True, exist_ok=True)
    with open(key, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(cert_gen.dump_private_key_as_pem(private_key))
    certificate.write_bytes(made.public_bytes(Encoding.DER))
