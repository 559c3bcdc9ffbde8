"""A Windows job: it holds a process and all that this starts, even those that lose their parent.

Windows ends them when the job's handle is closed, and so also when the study is killed.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

if sys.platform == "win32":
    from ctypes import wintypes

    _KILL_ON_CLOSE = 0x2000
    _BREAKAWAY_OK = 0x800  # a daemon may ask to leave, as it may leave a group on Unix
    _EXTENDED_LIMITS = 9
    _SET_QUOTA_AND_TERMINATE = 0x101

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("classes", wintypes.DWORD * 2),
            ("transfers", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    _kernel = ctypes.WinDLL("kernel32")
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE


@contextmanager
def in_a_job(pid: int) -> Iterator[None]:
    """If Windows refuses a job, the process runs without, and only its own tree can be ended."""
    if sys.platform == "win32":
        job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
        try:
            limits = _Limits(flags=_KILL_ON_CLOSE | _BREAKAWAY_OK)
            size = ctypes.sizeof(limits)
            _kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, ctypes.byref(limits), size)
            process = wintypes.HANDLE(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
            _kernel.AssignProcessToJobObject(job, process)
            _kernel.CloseHandle(process)
            yield
        finally:
            _kernel.CloseHandle(job)
    else:
        yield
