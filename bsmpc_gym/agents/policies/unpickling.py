"""Reading the pickles that stable-baselines3 writes, without running code from them.

A pickle runs whatever it names. Here it reaches only the libraries' network classes. Spaces, buffers and statistics
become a `Record` of their attributes, and arrays are built from their bytes, whichever NumPy wrote them.
"""

import io
import pickle
import re
from typing import Any

import numpy as np

from bsmpc_gym.support.checks import InputError

_NETWORK_MODULES = re.compile(
    r"(stable_baselines3|sb3_contrib)\.[\w.]*(policies|torch_layers|rmsprop_tf_like)|torch\.(nn\.modules|optim)\.\w+"
)
_RECORDS = re.compile(
    r"(gymnasium\.spaces|numpy\.random|stable_baselines3\.common\.(buffers|running_mean_std|vec_env\.vec_normalize))\..+"
    r"|numpy\.(dtype|ndarray)|torch\.device"
)


def unpickle(content: bytes, what: str, trust: bool) -> Any:
    """The value of a pickle. One that holds more than data is refused, or with ``trust`` is run."""
    reader = _DataReader(io.BytesIO(content))
    try:
        value = reader.read()
        if reader.code and trust is True:
            return pickle.loads(content)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{what} cannot be read: {one_line(error)}") from None
    if reader.code:
        raise InputError(f"{what} would run {reader.code[0]!r}; if you trust the file, pass trust=True or --trust")
    return value


def one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


class Record:
    """Stands for an object of another class, with its name and attributes but none of its methods."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {})


class _Array(np.ndarray):
    def __setstate__(self, state: Any) -> None:
        version, shape, dtype, is_fortran, content = state
        super().__setstate__((version, shape, np.dtype(dtype.arguments[0]), is_fortran, content))


def _array(content: bytes, dtype: Record, shape: tuple[int, ...] = (), order: Any = "C") -> np.ndarray:
    return np.frombuffer(content, dtype.arguments[0]).reshape(shape, order=order).copy()


class _DataReader(pickle.Unpickler):
    code: tuple[str, ...] = ()  # what the pickle names that is not data

    def read(self) -> Any:
        try:
            return self.load()
        except Exception:
            if not self.code:  # code has got records where it expects the real thing, so it may well fail
                raise

    def find_class(self, module: str, name: str) -> Any:
        from torch import nn, optim

        match module.replace("numpy.core", "numpy._core"), name:
            case "collections", "OrderedDict":
                return dict
            case "numpy._core.numeric", "_frombuffer":
                return _array
            case "numpy._core.multiarray", "_reconstruct":
                return lambda *_: _Array(0)
            case "numpy._core.multiarray", "scalar":
                return lambda dtype, content: _array(content, dtype).item()
            case "cloudpickle.cloudpickle", "_make_skeleton_class":
                return self._note_class
        if _NETWORK_MODULES.fullmatch(module) and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and issubclass(found, nn.Module | optim.Optimizer):
                return found
        if not _RECORDS.fullmatch(f"{module}.{name}"):
            self.code += (f"{module}.{name}",)
        return type(name, (Record,), {})

    def _note_class(self, metaclass: Any, name: str, *_: Any) -> None:
        """A class of the user's script is stored with its code. Its name says more than those of the helpers."""
        self.code = (f"class {name}", *self.code)
