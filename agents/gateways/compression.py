"""Unpacking compressed payloads, up to a limit."""

import zlib

from bus.messages import Unreadable

GZIP_MAGIC = b"\x1f\x8b"
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


def unpack(packed: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        payload = inflater.decompress(packed, limit + 1)
    except zlib.error:
        raise Unreadable("a compressed payload that is damaged, or neither GZIP nor DEFLATE") from None
    if len(payload) > limit:
        raise Unreadable(f"a compressed payload that unpacks to more than {limit} bytes")
    if not inflater.eof:
        raise Unreadable("a compressed payload that is cut short")
    return payload
