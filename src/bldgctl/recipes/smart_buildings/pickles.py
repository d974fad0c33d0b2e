"""Reading an archive's pickles as plain data. Only the names listed here can be called."""

import pickle
from collections import OrderedDict
from datetime import UTC, datetime, timedelta, timezone
from typing import IO, Any

import numpy as np

from bldgctl.errors import InputError

_TIMESTAMPS = "pandas._libs.tslibs.timestamps"
_UNITS = {7: "s", 8: "ms", 9: "us", 10: "ns"}  # NumPy's codes, which pandas 2 and later record


class _Inert:
    """Stands in for an object whose value does not matter: a timestamp holds UTC, whatever its zone."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self, *arguments: Any) -> "_Inert":
        return self

    def __setstate__(self, state: Any) -> None:
        self.state = state


def _timestamp(value: int, frequency: Any = None, zone: Any = None, unit: int = 10) -> np.datetime64:
    return np.datetime64(value, _UNITS[unit])  # type: ignore[call-overload]


def _numpy_scalar(dtype: _Inert, raw: bytes) -> Any:
    code, byte_order = dtype.arguments[0], dtype.state[1]
    if code[0] not in "biufU":
        raise ValueError(f"it holds a NumPy value of type {code}")
    return np.frombuffer(raw, byte_order + code)[0].item() if raw else ""


_ALLOWED: dict[tuple[str, str], Any] = {
    (_TIMESTAMPS, "Timestamp"): _timestamp,
    (_TIMESTAMPS, "_unpickle_timestamp"): _timestamp,
    ("datetime", "datetime"): datetime,
    ("datetime", "timedelta"): timedelta,
    ("datetime", "timezone"): timezone,
    ("pytz", "_UTC"): lambda: UTC,
    ("pytz", "_p"): lambda name, offset=0, *_: timezone(timedelta(seconds=offset)),
    ("pytz", "FixedOffset"): lambda minutes: timezone(timedelta(minutes=minutes)),
    ("collections", "OrderedDict"): OrderedDict,
    ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),
    ("numpy.core.multiarray", "scalar"): _numpy_scalar,
    ("numpy._core.multiarray", "scalar"): _numpy_scalar,
    ("numpy", "dtype"): _Inert,
    ("pandas._libs.tslibs.offsets", "Minute"): _Inert,
    ("pandas._libs.tslibs.offsets", "Second"): _Inert,
    ("dateutil.tz.tz", "tzutc"): _Inert,
    ("zoneinfo", "ZoneInfo"): _Inert,
    ("builtins", "getattr"): _Inert,  # how ZoneInfo rebuilds itself
    ("builtins", "set"): set,
    ("builtins", "frozenset"): frozenset,
    ("copyreg", "_reconstructor"): _Inert,  # how tzutc does
    ("datetime", "tzinfo"): _Inert,
}
_PYTHON_2 = {"__builtin__": "builtins", "copy_reg": "copyreg"}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        target = _ALLOWED.get((_PYTHON_2.get(module, module), name))
        if target is None:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not plain data")
        # A pickle can set attributes on what it is given, so it gets a wrapper of its own.
        return lambda *arguments: target(*arguments)


def load_plain(file: IO[bytes], name: str) -> Any:
    """Lists, dicts, text, numbers and times. A pandas Timestamp becomes a UTC `numpy.datetime64`."""
    try:
        return _Unpickler(file).load()
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise InputError(
            f"{name} was refused: {str(error) or 'it is cut short'}. Download the archive again."
        ) from None
