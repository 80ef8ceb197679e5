"""The numbers of XDMF's data items: in the XML, in other files, or made from other items."""

import ast
import math
import re
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from femaxwell.mesh.formats.faults import needing
from femaxwell.mesh.formats.text_arrays import integers, is_whole, reals, whole
from femaxwell.mesh.formats.xdmf_document import Document, setting
from femaxwell.runtime.errors import CaseError

# NumPy's letter for each type of number, and its size where the type fixes that.
TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i1", "uchar": "u1"}
TYPES |= {"short": "i2", "ushort": "u2"}
OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.BitOr: np.append,
}
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "JOIN": lambda *parts: np.stack(parts, axis=-1).ravel(),
    "ABS": np.abs,
    "SQRT": np.sqrt,
}
CURE = "save it with meshio or DOLFINx"


def only_item(document: Document, parent: Element, where: str) -> Element:
    items = document.children(parent, "DataItem", "Function", "Subset")
    if len(items) != 1:
        raise CaseError(f"has {len(items)} arrays in {where}, where one should be; {CURE}")
    return items[0]


def declares_integers(item: Element) -> bool:
    return TYPES.get(setting(item, "NumberType", "DataType"), "f") != "f"


def dimensions(item: Element, where: str) -> list[int]:
    return integers(item.get("Dimensions", ""), f"the Dimensions of {where}").tolist()


def read_array(document: Document, item: Element, where: str) -> np.ndarray:
    """The numbers of a DataItem. ``where`` names its owner, for messages."""
    kind = setting(item, "ItemType", "Type", default="uniform")
    shape = dimensions(item, where)
    if item.tag != "DataItem":
        raise CaseError(f"has a {item.tag} element in {where}, which is not read; {CURE}")
    if kind in ("hyperslab", "coordinates", "function"):
        parts = [read_array(document, part, where) for part in document.children(item, "DataItem")]
        if kind == "function":
            values = _computed(item.get("Function") or document.text(item), parts, where)
        else:
            values = _selected(kind, parts, where)
    elif kind in ("uniform", *TYPES):
        values = _stored(document, item, math.prod(shape) if shape else -1, where)
    else:
        raise CaseError(f"has a DataItem of the type {kind!r} in {where}; {CURE}")
    if shape and (min(shape) < 0 or math.prod(shape) != values.size or len(shape) > 8):
        raise CaseError(
            f"announces {' × '.join(map(str, shape[:9]))} numbers in {where}, but has "
            f"{values.size}; correct the Dimensions, or export it again"
        )
    if values.dtype.kind == "f" and declares_integers(item) and is_whole(values).all():
        values = values.astype(np.int64)
    # A table says more than a flat list of its numbers.
    return values.reshape(shape) if values.size and len(shape) >= values.ndim else values


def _stored(document: Document, item: Element, count: int, where: str) -> np.ndarray:
    text, form = document.text(item), setting(item, "Format", default="xml")
    if form == "xml":
        # DOLFINx leaves out the type and the precision, whose default would cut digits.
        return reals(text, where)
    if form in ("hdf", "hdf5", "h5"):
        name, _, dataset = text.rpartition(":")
        return _from_hdf5(document.file(name.strip() or text, item), dataset.strip())
    if form != "binary" or setting(item, "Compression", default="raw") != "raw":
        raise CaseError(f"keeps {where} compressed or in an unknown Format ({form!r}); {CURE}")
    code = TYPES.get(setting(item, "NumberType", "DataType", default="float"), "")
    code = (code + setting(item, "Precision", default="4")) if len(code) == 1 else code
    order = {"big": ">", "little": "<"}.get(setting(item, "Endian"), "=")
    seek = setting(item, "Seek", default="0")
    if not re.fullmatch(r"f[48]|[iu][1248]", code) or not re.fullmatch("[0-9]{1,18}", seek):
        raise CaseError(f"has an unknown NumberType, Precision or Seek in {where}; {CURE}")
    file = document.file(text, item)
    with needing(file.name):
        # Other arrays may follow in the same file.
        most = max(file.stat().st_size - int(seek), 0) // int(code[1])
        count = min(count, most) if count >= 0 else most
        return np.fromfile(file, order + code, count, offset=int(seek))


def _from_hdf5(file: Path, dataset: str) -> np.ndarray:
    import h5py

    try:
        # Many cluster file systems have no locks.
        with h5py.File(file, "r", locking=False) as content:
            found = content.get(dataset or "/")
            if isinstance(found, h5py.Dataset) and found.dtype.kind in "iufb" and found.shape:
                return found[()]
    except (OSError, RuntimeError):
        raise CaseError(
            f"keeps its numbers in {file.name}, which HDF5 cannot read; copy or export it again"
        ) from None
    raise CaseError(
        f"needs the array {dataset[:200]!r}, which {file.name} lacks; export both files again"
    )


def _selected(kind: str, parts: list[np.ndarray], where: str) -> np.ndarray:
    """A HyperSlab or Coordinates item, whose first part selects values from the second."""
    misfit = CaseError(f"has a {kind} item in {where} that does not fit its array; {CURE}")
    if len(parts) != 2:
        raise misfit
    choice, source = whole(parts[0], where).ravel(), parts[1]
    if kind == "coordinates":
        try:
            return source.flat[
                np.ravel_multi_index(choice.reshape(-1, source.ndim).T, source.shape)
            ]
        except ValueError:
            raise misfit from None
    source = source.ravel() if len(choice) == 3 else source
    if len(choice) != 3 * source.ndim or choice.min() < 0:
        raise misfit
    starts, strides, counts = choice.reshape(3, -1).tolist()
    for axis, (start, stride, count) in enumerate(zip(starts, strides, counts, strict=True)):
        places = range(start, source.shape[axis], stride or 1)[:count]
        if len(places) < count or not stride:
            raise misfit
        source = source.take(np.array(places, dtype=int), axis)
    return source


def _computed(formula: str, parts: list[np.ndarray], where: str) -> np.ndarray:
    """Evaluate a Function item. $n is part n; commas interlace and semicolons concatenate."""
    arrays = {f"part{n}": part.ravel() for n, part in enumerate(parts)}

    def value(node: ast.expr) -> np.ndarray:
        match node:
            case ast.Name(name):
                return arrays[name].astype(float)
            case ast.Constant(int() | float() as number):
                return np.array([float(number)])
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, operator, right):
                return OPERATORS[type(operator)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments, []):
                return FUNCTIONS[name.upper()](*map(value, arguments))
            case ast.Tuple(elements):
                return FUNCTIONS["JOIN"](*map(value, elements))
        raise ValueError

    try:
        if len(formula) > 500 or not re.fullmatch(r"[\w\s$.,;()*/+-]+", formula):
            raise ValueError
        text = " ".join(formula.replace("$", " part").replace(";", "|").split())
        with np.errstate(all="ignore"):
            return value(ast.parse(text, mode="eval").body)
    except (ValueError, KeyError, TypeError, SyntaxError, OverflowError):
        raise CaseError(
            f"has the function {formula[:80]!r} in {where}, which femaxwell cannot compute; {CURE}"
        ) from None
