"""The key of a stored stage: a digest of the values that it was computed from."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp
from scipy import sparse

from raysched.settings import Settings


def key_of(*values: object) -> str:
    """A digest of some values.

    Fields at their defaults are left out, so that a field added later, with a default that keeps the old
    behaviour, changes no key. So are those that a dataclass does not compare.
    """
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()[:24]


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"array {value.dtype.kind} {value.shape}".encode()
        if value.dtype.kind == "U":
            yield from _parts(value.ravel().tolist())
        else:
            yield (value.astype("<f8") + 0.0).tobytes()  # adding 0 makes -0.0 into 0.0
    elif isinstance(value, sparse.csr_array):
        yield from _parts([value.shape, value.indptr, value.indices, value.data])
    elif isinstance(value, Settings):
        yield from _parts(value.model_dump(exclude_defaults=True))
    elif dataclasses.is_dataclass(value):
        yield from _parts(_changed_fields(value))
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, frozenset):
        yield from _parts(sorted(map(key_of, value)))
    elif isinstance(value, sp.Basic):
        yield sp.srepr(value).encode()
    elif isinstance(value, str | None):
        yield repr(value).encode()
    elif isinstance(value, int | float | np.number):
        yield repr(int(value) if float(value).is_integer() else float(value)).encode()
    elif isinstance(value, Sequence):
        yield f"list {len(value)}".encode()
        for item in value:
            yield from _parts(item)
    else:
        raise TypeError(f"a key cannot be made from a {type(value).__name__}")


def _changed_fields(value: object) -> dict[str, object]:
    changed = {}
    for field in dataclasses.fields(value):  # type: ignore[arg-type]
        present, default = getattr(value, field.name), field.default
        if field.default_factory is not dataclasses.MISSING:
            default = field.default_factory()
        is_comparable = type(present) is type(default) and (
            not isinstance(present, tuple | dict) or not present
        )
        if field.compare and not (is_comparable and present == default):
            changed[field.name] = present
    return changed
