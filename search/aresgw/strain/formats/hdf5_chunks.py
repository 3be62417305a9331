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
    starts = range(start, stop, length)
    values = np.empty((len(starts), length), dtype)
    try:
        for row, at in zip(values, starts, strict=True):
            stored = memoryview(read_chunk((at,))[1])[:end]
            part = np.frombuffer(deflate.zlib_decompress(stored, size), dtype)
            row[:] = part.reshape(length)  # This refuses a chunk of another size.
    except (deflate.DeflateError, RuntimeError, OSError, ValueError, MemoryError):
        return np.asarray(dataset[first:stop])
    return values.ravel()[first - start : stop - start]
