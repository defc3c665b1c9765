"""Encryption, authentication and freshness: 0xC1, version, nonce, AEAD(cluster time, payload).

Cluster time bounds replays without trusting wall clocks. It starts at the wall clock, runs on
the monotonic one, and jumps to any later time that an authentic datagram shows. A datagram that
lags it by more than the window is stale; its sender is told the time in an empty one.
"""

from collections.abc import Sequence

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from maxgossip.protocol.wire.codec import SEALED, VERSION, Refused

REPLAY_WINDOW_S = 5

_HEADER = bytes([SEALED, VERSION])
_NONCE_BYTES = 12
_TIME_BYTES = 8
_BODY = len(_HEADER) + _NONCE_BYTES
OVERHEAD_BYTES = _BODY + _TIME_BYTES + 16


class Seal:
    def __init__(self, keys: Sequence[bytes], nonce: bytes, wall_clock: float, now: float) -> None:
        """`nonce` must be fresh random bytes: nonces count up from it."""
        self._nonce = int.from_bytes(nonce[:_NONCE_BYTES])
        self._offset_ms = int((max(wall_clock, 0) - now) * 1000) + 1
        self.set_keys(keys)

    def set_keys(self, keys: Sequence[bytes]) -> None:
        """The first key seals; any of them opens."""
        self._ciphers = [ChaCha20Poly1305(key) for key in keys]

    def seal(self, payload: bytes, now: float) -> bytes:
        self._nonce = (self._nonce + 1) % (1 << 8 * _NONCE_BYTES)
        nonce = self._nonce.to_bytes(_NONCE_BYTES)
        time_ms = min(int(now * 1000) + self._offset_ms, (1 << 8 * _TIME_BYTES) - 1)
        plain = time_ms.to_bytes(_TIME_BYTES) + payload
        return _HEADER + nonce + self._ciphers[0].encrypt(nonce, plain, _HEADER)

    def open(self, data: bytes, now: float) -> bytes:
        """The payload, which is empty where the datagram only tells the time."""
        plain = self._decrypt(data)
        lag_ms = int(now * 1000) + self._offset_ms - int.from_bytes(plain[:_TIME_BYTES])
        payload = plain[_TIME_BYTES:]
        if lag_ms < 0:
            self._offset_ms -= lag_ms
        elif payload and lag_ms > REPLAY_WINDOW_S * 1000:
            why = "a replay, a long pause, or a newcomer whose clock is behind"
            raise Refused("stale", f"it was sealed {lag_ms // 1000} s ago: {why}")
        return payload

    def _decrypt(self, data: bytes) -> bytes:
        if len(data) < OVERHEAD_BYTES or data[0] != SEALED:
            raise Refused("unsealed", "it is not encrypted: the sender may lack --key-file")
        if data[1] != VERSION:
            raise Refused("version", f"it has wire version {data[1]}, not {VERSION}")
        for cipher in self._ciphers:
            try:
                return cipher.decrypt(data[len(_HEADER) : _BODY], data[_BODY:], _HEADER)
            except InvalidTag:
                continue
        raise Refused("key", "no key opens it: the sender has another, or it was altered")
