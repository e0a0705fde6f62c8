"""The signing keys of SMART Backend Services."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from jwt.algorithms import ECAlgorithm, RSAAlgorithm
from jwt.utils import base64url_encode

from wardbeat.engine import WardbeatError

from .document import Json


@dataclass(frozen=True)
class SigningKey:
    private: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey

    @classmethod
    def generate(cls, algorithm: str) -> Self:
        if algorithm == "ES384":
            return cls(ec.generate_private_key(ec.SECP384R1()))
        return cls(rsa.generate_private_key(public_exponent=65537, key_size=3072))

    @classmethod
    def from_pem(cls, pem: str) -> Self:
        try:
            key = serialization.load_pem_private_key(pem.encode(), password=None)
        except (TypeError, ValueError, UnsupportedAlgorithm):
            key = None
        if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= 2048:
            return cls(key)
        if isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP384R1):
            return cls(key)
        raise WardbeatError(
            "The SMART key must be an unencrypted private key in PEM: RSA of 2048 bits or more, "
            "or P-384. Make one with `wardbeat fhir keygen`."
        )

    def save(self, path: Path) -> None:
        """Write a new file that only its owner can read."""
        pem = self.private.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(pem)

    def public_jwk(self) -> Json:
        """The public key, with its RFC 7638 thumbprint as `kid`."""
        public = self.private.public_key()
        if isinstance(public, rsa.RSAPublicKey):
            algorithm, jwk = "RS384", RSAAlgorithm.to_jwk(public, as_dict=True)
        else:
            algorithm, jwk = "ES384", ECAlgorithm.to_jwk(public, as_dict=True)
        members = {name: jwk[name] for name in ("crv", "e", "kty", "n", "x", "y") if name in jwk}
        digest = hashlib.sha256(json.dumps(members, separators=(",", ":")).encode()).digest()
        return members | {"alg": algorithm, "use": "sig", "kid": base64url_encode(digest).decode()}
