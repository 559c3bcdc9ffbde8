"""Send a problem that is set up to another process, which plain pickling cannot do.

A new `setup` there would drop the values and options that the user has set since the first.
"""

import io
import weakref
from typing import Any

import cloudpickle
import numpy as np
import openmdao.api as om
from openmdao.core.conn_graph import NodeAttrs
from openmdao.core.driver import Driver
from openmdao.recorders.recording_manager import RecordingManager
from scipy.sparse.linalg import SuperLU

from rbdo.arrays import Array


def packed(top: om.Problem) -> bytes:
    """A pickle of the problem as it is, without its driver and its recorders."""
    stream = io.BytesIO()
    _Pickler(stream, top).dump(top)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, top: om.Problem) -> None:
        super().__init__(stream)
        self.top = top

    def reducer_override(self, part: Any) -> Any:
        if part is self.top.driver:
            return Driver, (), {"_problem": weakref.ref(self.top)}
        if isinstance(part, RecordingManager):
            return RecordingManager, ()
        if isinstance(part, om.OptionsDictionary):  # its own way drops what is not recordable
            return object.__new__, (type(part),), vars(part)
        if isinstance(part, NodeAttrs):  # it answers None when pickle asks for __setstate__
            slots = {name: getattr(part, name) for name in part.__slots__}
            return object.__new__, (NodeAttrs,), slots, None, None, _fill
        if type(part) is weakref.ref:
            return (type(None), ()) if part() is None else (weakref.ref, (part(),))
        if isinstance(part, SuperLU):  # each linearization makes it anew
            return type(None), ()
        if type(part) is np.ndarray and _is_view(part):  # all variables are views of a few vectors
            offset = part.ctypes.data - np.asarray(part.base).ctypes.data
            return _view, (part.base, offset, part.shape, part.strides, part.dtype)
        return super().reducer_override(part)


def _fill(part: Any, slots: dict[str, Any]) -> None:
    for name, value in slots.items():
        setattr(part, name, value)


def _is_view(array: Any) -> bool:
    whole = array.base
    return (
        type(whole) is np.ndarray and whole.flags.forc and array.size and not whole.dtype.hasobject
    )


def _view(whole: Array, offset: int, shape: Any, strides: Any, kind: Any) -> Array:
    return np.ndarray(shape, kind, whole, offset, strides)
