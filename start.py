"""Sets imsdaq up in .venv beside this file, then runs it. Needs only Python 3.11 or newer.

python start.py demo      any imsdaq command
python start.py test      the tests; further arguments go to pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def install(extras: str) -> None:
    """Skipped while pyproject.toml is unchanged, so later starts are quick and need no network."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"imsdaq{extras}.installed"
    make_search_path_readable()  # an earlier start may have been cut short before it
    if stamp.exists() and stamp.read_text(encoding="ascii") == wanted:
        return
    print(f"Installing imsdaq into {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f"{ROOT}{extras}"], stdout=sys.stderr):
        sys.exit("The installation failed; see above. It needs the network once.")
    make_search_path_readable()
    stamp.write_text(wanted, encoding="ascii")


def make_search_path_readable() -> None:
    """pip lists our folders in UTF-8, but Python 3.11 reads that list in the code page. Relative paths are ASCII."""
    for site_packages in ("Lib/site-packages", "lib/python*/site-packages"):
        for listing in ENVIRONMENT.glob(f"{site_packages}/*imsdaq.pth"):
            folders = listing.read_text(encoding="utf-8").splitlines()
            if not "".join(folders).isascii() and all(Path(each).is_relative_to(ROOT) for each in folders):
                listing.write_text("\n".join(os.path.relpath(each, listing.parent) for each in folders), "utf-8")


if sys.platform == "win32":
    import ctypes

    class JobLimits(ctypes.Structure):
        """Windows' JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", ctypes.c_uint32),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", ctypes.c_uint32),
            ("affinity", ctypes.c_size_t),
            ("classes", ctypes.c_uint32 * 2),
            ("transfers", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    def tie_to_this_process(pid: int) -> bool:
        """Windows ends that process when this one ends. What it starts stays free: the guardian must outlive it."""
        kill_on_close, breakaway, silent_breakaway = 0x2000, 0x800, 0x1000
        extended_limits, may_set_quota_and_terminate = 9, 0x101
        kernel32 = ctypes.WinDLL("kernel32")
        kernel32.CreateJobObjectW.restype = kernel32.OpenProcess.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel32.CreateJobObjectW(None, None))  # only our end closes it
        process = ctypes.c_void_p(kernel32.OpenProcess(may_set_quota_and_terminate, False, pid))
        limits = JobLimits(flags=kill_on_close | breakaway | silent_breakaway)
        return bool(
            kernel32.SetInformationJobObject(job, extended_limits, ctypes.byref(limits), ctypes.sizeof(limits))
            and kernel32.AssignProcessToJobObject(job, process)
        )


def hand_over(*arguments: str) -> NoReturn:
    """Runs the environment's Python so that it cannot outlive this process, however that is ended."""
    command = [str(PYTHON), *arguments]
    if sys.platform == "win32":
        # Both keys reach imsdaq by themselves, and it needs time to ramp the supply down.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
        process = subprocess.Popen(command)
        if not tie_to_this_process(process.pid) and process.poll() is None:
            print("Warning: Ending start.py will not end imsdaq on this PC. Stop it with Ctrl-C.", file=sys.stderr)
        sys.exit(process.wait())
    os.execv(PYTHON, command)


def main(arguments: list[str]) -> NoReturn:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an older Python meets first)
        sys.exit("imsdaq needs Python 3.11 or newer.")
    if arguments[:1] == ["test"]:
        install("[test]")
        os.chdir(ROOT)
        hand_over("-m", "pytest", "--numprocesses=auto", "--dist=worksteal", *arguments[1:])
    install("")
    hand_over("-P", "-m", "imsdaq", *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
