"""Read NumPy's `.npy` and `.npz`, which hold one instance, or very many of one size.

Sweeps take the arrays whole, through `read_arrays`. Nothing is ever unpickled.
"""

import os
import zipfile
from typing import NamedTuple

import numpy as np

from subdiv.errors import InputError
from subdiv.formats.limits import MAX_ARRAY_BYTES, check_size
from subdiv.formats.names import listed
from subdiv.formats.source import GOODS_DOWN, LoadedInstance, Source
from subdiv.model.instance import Instance


class InstanceArrays(NamedTuple):
    #: Instance by agent by good. int64 if all are whole numbers that fit, and else as stored.
    values: np.ndarray
    #: Booleans of the same shape, or None if the file does not say.
    divisible: np.ndarray | None


def load(source: Source) -> LoadedInstance:
    values, divisible = read_arrays(source)
    if len(values) != 1:
        raise InputError(
            f"it holds {len(values):,} instances: sweep them with distribution=files, or pass the "
            "array to subdiv.evaluate"
        )
    instance = Instance(values[0], None if divisible is None else divisible[0])
    return LoadedInstance(instance, divisible is not None, layout="an array of agents by goods")


def read_arrays(source: Source) -> InstanceArrays:
    """Read and check all instances of a file."""
    values, flags = _values_and_flags(_named_arrays(source), source)
    if values.ndim not in (2, 3) or 0 in values.shape[:-1]:
        raise InputError(
            f"`values` has the shape {values.shape}, but must be instance by agent by good, or "
            "agent by good, with at least one agent"
        )
    if flags is not None:
        flags = _by_instance_agent_good(_checked_flags(flags, values.shape), source)
    values = _by_instance_agent_good(_checked_values(values), source)
    _, agents, goods = values.shape
    check_size(agents, goods)
    return InstanceArrays(values, flags)


def _values_and_flags(
    arrays: dict[str, np.ndarray], source: Source
) -> tuple[np.ndarray, np.ndarray | None]:
    """Pick out the arrays `values` and `divisible`. Refuse another that may be the second."""
    if len(arrays) == 1 and "divisible" not in arrays:
        [values] = arrays.values()  # whatever its name, such as arr_0
        return values, None
    if "values" not in arrays:
        raise InputError(
            f"there is no array `values` among {listed(list(arrays))}: save it with "
            "numpy.savez(path, values=..., divisible=...)"
        )
    others = [name for name in arrays if name not in ("values", "divisible")]
    if "divisible" not in arrays:
        for name in others:
            if arrays[name].dtype == bool or name.lower().startswith("div"):
                raise InputError(f"unknown array {name!r}: call it `divisible`, or leave it out")
    if others:
        source.note(f"other arrays are ignored: {listed(others)}")
    return arrays["values"], arrays.get("divisible")


def _by_instance_agent_good(array: np.ndarray, source: Source) -> np.ndarray:
    if array.ndim == 2:
        array = array[np.newaxis]
    return array.swapaxes(1, 2) if source.orientation == GOODS_DOWN else array


def _named_arrays(source: Source) -> dict[str, np.ndarray]:
    """Load the arrays of a file by name. That of a `.npy` is called "values"."""
    try:
        with source.path.open("rb") as file:
            start = file.read(6)
            if not start.startswith((b"\x93NUMPY", b"PK")):
                raise InputError("not a NumPy file: save it with numpy.save or numpy.savez")
            size = os.fstat(file.fileno()).st_size
            if start.startswith(b"PK"):
                size = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            if size > MAX_ARRAY_BYTES:
                raise InputError(f"it is past the limit of {MAX_ARRAY_BYTES >> 30} GiB: split it")
            file.seek(0)
            loaded = np.load(file, allow_pickle=False)
            named = {"values": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    except Exception as error:  # NumPy lets any error of zip, zlib or its header's parser through
        if "allow_pickle" in str(error):
            raise InputError(
                "it holds Python objects, which are not loaded as they could run code: save "
                "integers or floats, in one file for each size"
            ) from None
        raise InputError(f"not a readable NumPy file: {error}") from None
    return {name: array for name, array in named.items() if isinstance(array, np.ndarray)}


def _checked_values(values: np.ndarray) -> np.ndarray:
    """Refuse what is no value, and convert to int64 if that changes no number."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"`values` must hold integers or floats, not {values.dtype}")
    _refuse_any(~np.isfinite(values), values, "values", "is not a finite number")
    _refuse_any(values < 0, values, "values", "is negative")
    largest = int(values.max(initial=0))
    if values.dtype.kind == "f":
        # A float means the decimal that it prints as. Past this, that may be another whole number.
        largest_exact = min(2 ** np.finfo(values.dtype).nmant, 2**53)
        fits = largest <= largest_exact and (values == values.round()).all()
    else:
        fits = largest < 2**62
    return values.astype(np.int64, copy=False) if fits else values


def _checked_flags(flags: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return booleans of the shape of the values. `flags` may have only their last axes."""
    if flags.dtype.kind not in "biuf":
        raise InputError(f"`divisible` must hold booleans, not {flags.dtype}")
    if flags.shape != shape[len(shape) - flags.ndim :] or flags.ndim > len(shape):
        raise InputError(f"`divisible` has the shape {flags.shape}, but `values` has {shape}")
    _refuse_any((flags != 0) & (flags != 1), flags, "divisible", "is neither 0 nor 1")
    return np.broadcast_to(flags.astype(bool), shape)


def _refuse_any(is_wrong: np.ndarray, array: np.ndarray, name: str, cause: str) -> None:
    """Refuse the first entry of `array` at which `is_wrong` is true."""
    if is_wrong.any():
        place = tuple(map(int, np.unravel_index(is_wrong.argmax(), array.shape)))
        raise InputError(f"{name}{list(place)}: {array[place]} {cause}")
