"""Zarr arrays whose chunks are written once, carry a checksum, and raise where they are missing or damaged."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore, StorePath

from eegflow.core.errors import DamagedStoreError
from eegflow.store.folder import Folder
from eegflow.store.safety.spare import HINT
from eegflow.store.version import check_format

METADATA = "zarr.json"


def describe_array(
    dimensions: dict[str, tuple[int, int]], dtype: Any, fill_value: Any, **attributes: Any
) -> dict[str, Any]:
    """The Zarr metadata of an array, given each dimension's size and chunk size."""
    shape, chunks = zip(*dimensions.values(), strict=True)
    shuffle: Any = "bitshuffle" if np.dtype(dtype).kind == "i" else "shuffle"
    files: dict[str, Buffer] = {}
    zarr.create_array(
        files,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=fill_value,
        compressors=[Crc32cCodec()]
        if dtype is str
        else [BloscCodec(cname="zstd", clevel=1, shuffle=shuffle), Crc32cCodec()],
        dimension_names=list(dimensions),
        attributes=attributes,
    )
    return json.loads(files[METADATA].to_bytes())


def describe_group(attributes: dict[str, Any], arrays: dict[str, dict[str, Any]]) -> bytes:
    """A group's metadata with that of its arrays inside, so that one write publishes them all."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": consolidated}
    return json.dumps(group, separators=(",", ":")).encode()


def parse_group(content: bytes, where: str, names: Iterable[str]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The attributes and arrays that `describe_group` was given, which must include those named."""
    try:
        group = json.loads(content)
        attributes, arrays = group["attributes"], group["consolidated_metadata"]["metadata"]
        check_format(attributes, where)
        for name in names:
            _sizes(arrays[name])
    except (ValueError, KeyError, TypeError):
        raise DamagedStoreError(f"{where}: damaged metadata; {HINT}") from None
    return attributes, arrays


def encoded_size(metadata: dict[str, Any], values: np.ndarray) -> int:
    """The bytes that these values would take as the first rows of the described array."""
    files: dict[str, Buffer] = {}
    array = zarr.Array.from_dict(StorePath(MemoryStore(files)), metadata | {"shape": list(values.shape)})
    array.with_config({"write_empty_chunks": True})[:] = values
    return sum(map(len, files.values()))


def _sizes(metadata: dict[str, Any]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(metadata["shape"]), tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])


class StoredArray:
    def __init__(self, folder: Folder, metadata: dict[str, Any]) -> None:
        self._folder, self._metadata = folder, metadata
        try:
            self.shape, self.chunks = _sizes(metadata)
            stored = zarr.Array.from_dict(StorePath(_Chunks(folder)), dict(metadata))
        except (ValueError, KeyError, TypeError):
            raise DamagedStoreError(f"{folder.url}: damaged metadata") from None
        self._array = stored.with_config({"write_empty_chunks": True})
        self.dtype = self._array.dtype

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self._folder, self._metadata)

    def __getitem__(self, selection: Any) -> np.ndarray:
        try:
            return np.asarray(self._array.oindex[selection])
        except (ValueError, RuntimeError) as error:  # what the checksum and Blosc raise
            raise DamagedStoreError(
                f"{self._folder.url}: a chunk is damaged ({str(error).partition('.')[0]})"
            ) from None

    def __setitem__(self, selection: Any, values: np.ndarray) -> None:
        """Write whole chunks. A chunk that exists already is left as it is."""
        self._array[selection] = values

    def write_metadata(self) -> None:
        """For readers that open the array by itself. Ours read it from the group's."""
        self._folder.replace(METADATA, json.dumps(self._metadata).encode())


class _Chunks(Store):
    """As much of a Zarr store as reading and writing an array's chunks needs."""

    supports_writes = True
    supports_deletes = supports_listing = False

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Chunks) and other._folder == self._folder

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer:
        try:
            return prototype.buffer.from_bytes(await asyncio.to_thread(self._folder.read, key))
        except FileNotFoundError:
            # Zarr would give the fill value, and NaN already means "no such channel".
            raise DamagedStoreError(f"{self._folder.locate(key)}: the chunk is missing") from None

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self._folder.create, key, value.to_bytes())

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        raise NotImplementedError

    async def exists(self, key: str) -> bool:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError
