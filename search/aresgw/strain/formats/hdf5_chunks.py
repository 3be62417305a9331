"""Reading gzip-compressed HDF5, as GWOSC writes it, with libdeflate.

It is twice as fast as the HDF5 library, and does not hold the lock that lets only one thread use
that library.
"""

from typing import Any

import deflate
import h5py
import numpy as np
from numpy.typing import NDArray

_GZIP, _CHECKSUM = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32


def read_range(dataset: h5py.Dataset, first: int, stop: int) -> NDArray[Any]:
    """`dataset[first:stop]`.

    Other filters, unwritten chunks and damage are left to the HDF5 library.
    """
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    if filters not in ([_GZIP], [_GZIP, _CHECKSUM]) or not first < stop <= len(dataset):
        return np.asarray(dataset[first:stop])
    (length,) = dataset.chunks
    dtype = dataset.dtype
    read_chunk = dataset.id.read_direct_chunk
    # The gzip stream has its own checksum, which decompression verifies, so HDF5's four bytes are
    # dropped.
    end = -4 if _CHECKSUM in filters else None
    size = length * dtype.itemsize
    start = first - first % length
    try:
        parts = [
            deflate.zlib_decompress(read_chunk((at,))[1][:end], size)
            for at in range(start, stop, length)
        ]
    except (deflate.DeflateError, RuntimeError, OSError, ValueError, MemoryError):
        parts = []
    if not parts or any(len(part) != size for part in parts):
        return np.asarray(dataset[first:stop])
    return np.frombuffer(b"".join(parts), dtype)[first - start : stop - start]
