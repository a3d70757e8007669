"""Kafka's four codecs, with a limit on what a batch may grow to."""

import zlib
from collections.abc import Callable

import cramjam
import lz4.frame
import zstandard

LARGEST_BATCH = 32 * 1024 * 1024
_LZ4_BEST_RATIO = 255
_XERIAL_MAGIC, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
_ZSTD_PIECE = 128 * 1024
_FAULTS = (zlib.error, RuntimeError, zstandard.ZstdError, cramjam.DecompressionError)


class TooLargeError(ValueError):
    def __init__(self) -> None:
        super().__init__(f"it decompresses to more than {LARGEST_BATCH:,} bytes")


class Decompressor:
    """Keeps the codecs' working memory from batch to batch. For one thread."""

    def __init__(self) -> None:
        self._lz4_context = lz4.frame.create_decompression_context()
        self._zstd_context = zstandard.ZstdDecompressor()
        self._codecs: dict[int, Callable[[memoryview], bytes]] = dict(
            enumerate((_gzip, _snappy, self._lz4, self._zstd), 1)
        )

    def __call__(self, codec: int, data: memoryview) -> bytes:
        """Raises `ValueError` for bytes that are not of that codec."""
        if codec not in self._codecs:
            raise ValueError(f"its compression, number {codec}, is unknown")
        try:
            plain = self._codecs[codec](data)
        except _FAULTS as error:
            lz4.frame.reset_decompression_context(self._lz4_context)
            raise ValueError(f"it does not decompress: {error}") from None
        if len(plain) > LARGEST_BATCH:
            raise TooLargeError
        return plain

    def _lz4(self, data: memoryview) -> bytes:
        most = min(LARGEST_BATCH + 1, _LZ4_BEST_RATIO * len(data))
        plain, _, ended = lz4.frame.decompress_chunk(self._lz4_context, data, most)
        if not ended:
            lz4.frame.reset_decompression_context(self._lz4_context)
        return bytes(plain)

    def _zstd(self, data: memoryview) -> bytes:
        pieces: list[bytes] = []
        with self._zstd_context.stream_reader(data, read_across_frames=True) as reader:
            while len(pieces) * _ZSTD_PIECE <= LARGEST_BATCH and (piece := reader.read(_ZSTD_PIECE)):
                pieces.append(piece)
        return b"".join(pieces)


def _gzip(data: memoryview) -> bytes:
    plain, left = bytearray(), bytes(data)
    while left and len(plain) <= LARGEST_BATCH:
        member = zlib.decompressobj(16 + zlib.MAX_WBITS)
        plain += member.decompress(left, LARGEST_BATCH + 1 - len(plain))
        left = member.unused_data
    return bytes(plain)


def _snappy(data: memoryview) -> bytes:
    """Java's client frames its blocks, and librdkafka sends a bare one."""
    blocks = [data]
    if data[: len(_XERIAL_MAGIC)] == _XERIAL_MAGIC:
        blocks, at = [], _XERIAL_HEADER_BYTES
        while at < len(data):
            end = at + 4 + int.from_bytes(data[at : at + 4], "big")
            blocks.append(data[at + 4 : end])
            at = end
    if sum(map(cramjam.snappy.decompress_raw_len, blocks)) > LARGEST_BATCH:
        raise TooLargeError
    return b"".join(map(cramjam.snappy.decompress_raw, blocks))
