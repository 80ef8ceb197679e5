"""The pieces that a ``.vtu`` file announces. VTK appends them, and drops data beyond a count."""

import base64
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from femaxwell.mesh.formats.faults import SEVERAL_MESHES
from femaxwell.runtime.errors import CaseError


def piece_sizes(path: Path) -> np.ndarray:
    """The numbers of points and of cells in each piece of a file that VTK has read."""
    head, *rest = re.split(rb"(<AppendedData[^>]*>)\s*_", path.read_bytes(), maxsplit=1)
    root = ElementTree.fromstring(head + b"</VTKFile>" * bool(rest))
    if len(root.findall("UnstructuredGrid")) > 1:
        raise CaseError(SEVERAL_MESHES)
    sizes = []
    for number, piece in enumerate(root.iterfind("UnstructuredGrid/Piece"), 1):
        points, cells = (int(piece.get(f"NumberOf{what}", 0)) for what in ("Points", "Cells"))
        types = piece.find("Cells/DataArray[@Name='types']")
        if types is not None and (found := _length(types, root, rest)) > cells:
            raise CaseError(
                f"announces {cells} cells in its piece {number}, but has {found}; correct "
                "NumberOfCells, or save it again"
            )
        sizes.append((points, cells))
    return np.array(sizes, dtype=np.int64).reshape(-1, 2)


def _length(array: Element, root: Element, appended: list[bytes]) -> int:
    """The number of values that an array holds. Binary data start with their size in bytes."""
    text = "".join([array.text or "", *(child.tail or "" for child in array)])
    if array.get("format") == "ascii":
        return len(text.split())
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    word = np.dtype(f"{order}u{8 if root.get('header_type') == 'UInt64' else 4}")
    size = word.itemsize * (3 if root.get("compressor") else 1)
    data, is_raw = "".join(text.split()).encode(), False
    if array.get("format") == "appended" and appended:
        offset = int(array.get("offset", 0))
        data, is_raw = appended[1][offset : offset + 32], b"raw" in appended[0]
    if not is_raw:
        data = base64.b64decode(data[: (size + 2) // 3 * 4])
    if len(data) < size:
        return 0
    total, *blocks = np.frombuffer(data[:size], word).tolist()
    if blocks and total:
        # The number of compressed blocks, the size of a full one, and that of a shorter last one.
        total = (total - 1) * blocks[0] + (blocks[1] or blocks[0])
    return total * 8 // int(re.sub(r"\D", "", array.get("type", "")) or 8)
