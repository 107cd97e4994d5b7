"""MATPOWER cases saved as `.mat` files.

SciPy's reader can crash the interpreter on a damaged file, so it runs in a child process: this
module, as a script, which turns a `.mat` file on its input into an `.npz` file on its output.
"""

from __future__ import annotations

import io
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

_SECONDS = 60
_MEMORY = 4 << 30
_REFUSED = 3  # the child's exit status when its output is a message
_SAVE_AGAIN = "save it again with save('case.mat', 'mpc', '-v7')"


def read_mat(data: bytes, fields: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    """The given fields of the case in a `.mat` file. An unreadable optional one comes as text."""
    from ..errors import InputError

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this is a v7.3 (HDF5) .mat file, which is not read; {_SAVE_AGAIN}")
    if data.startswith(b"# Created by Octave"):
        raise InputError(f"this is Octave's text format, which is not read; {_SAVE_AGAIN}")
    command = [sys.executable, "-P", __file__, ",".join(fields), ",".join(optional)]
    try:
        child = subprocess.run(
            command,
            input=data,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            timeout=_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"reading it took more than {_SECONDS} s; is it damaged?") from None
    if child.returncode == _REFUSED:
        raise InputError(child.stdout.decode())
    if child.returncode:
        raise InputError(f"it is damaged, truncated or not a .mat file; {_SAVE_AGAIN}")
    return dict(np.load(io.BytesIO(child.stdout), allow_pickle=False))


def _convert(data: bytes, fields: Sequence[str], optional: Sequence[str]) -> tuple[int, bytes]:
    from scipy.io import loadmat

    case = loadmat(io.BytesIO(data))
    structs = {
        name: value
        for name, value in case.items()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ())
    }
    if len(structs) > 1 and "mpc" not in structs:
        return _REFUSED, f"it holds several cases ({', '.join(structs)}); save one alone".encode()
    if structs:
        struct = structs.get("mpc", next(iter(structs.values())))
        if struct.size != 1:
            return _REFUSED, f"it holds an array of {struct.size} cases; save one alone".encode()
        case = {name: struct[name].item() for name in struct.dtype.names or ()}
    tables = {name: case[name] for name in (*fields, *optional) if name in case}
    for name, table in tables.items():
        if not isinstance(table, np.ndarray) or table.dtype.kind not in "biufc":
            if name not in optional:
                return _REFUSED, f"{name} must be a full matrix of numbers".encode()
            tables[name] = np.array("not a matrix")
    output = io.BytesIO()
    np.savez(output, **tables)
    return 0, output.getvalue()


if __name__ == "__main__":
    if sys.platform == "linux":
        import resource

        # A few compressed or damaged bytes can ask for any amount of memory.
        if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    required, extra = (names.split(",") for names in sys.argv[1:])
    status, answer = _convert(sys.stdin.buffer.read(), required, extra)
    sys.stdout.buffer.write(answer)
    sys.exit(status)
