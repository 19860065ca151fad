"""What Windows does to a run. The tests of real runs exist on Windows only; `.ci/windows` runs them under Wine."""

import ctypes
import sys
from unittest import mock

import pytest

from benchmarks.served_runs import comes_true, served_run
from imsdaq.acquisition import windows
from imsdaq.storage.run import read_run

pytestmark = pytest.mark.os
LONG = {"replicates": 200}
# From winuser.h.
WM_QUERYENDSESSION, WM_ENDSESSION, WM_POWERBROADCAST, PBT_APMSUSPEND = 0x0011, 0x0016, 0x0218, 0x0004


@pytest.fixture
def fake_windows(monkeypatch):
    """One stand-in for all of Windows's libraries."""
    system = mock.Mock(**{"GetStdHandle.return_value": 8, "CreateWindowExW.return_value": None})
    system.IsProcessInJob.return_value = 0
    monkeypatch.setattr(windows, "sys", mock.Mock(platform="win32"))
    monkeypatch.setattr(windows, "_library", lambda _: system)
    monkeypatch.setattr(windows, "_CONSOLE_GRACE_S", 0.0)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    return system


def test_windows_is_kept_awake_and_its_console_cannot_halt_the_run(fake_windows):
    fake_windows.SetThreadExecutionState.return_value = 0x80000000
    fake_windows.GetConsoleMode = lambda _, mode: not setattr(mode.contents, "value", 0x1F7)  # a new console's
    with windows.unattended(closing := mock.Mock()):
        handler = fake_windows.SetConsoleCtrlHandler.call_args.args[0]
        assert (handler(0), closing.call_count, handler(2), closing.call_count) == (False, 0, True, 1)
    assert [call.args[0] for call in fake_windows.SetThreadExecutionState.call_args_list] == [0x80000001, 0x80000000]
    assert [call.args[1] for call in fake_windows.SetConsoleMode.call_args_list] == [0x1B7, 0x1F7]


@pytest.mark.parametrize(
    ("has_lid", "on_mains", "on_battery", "cautioned"),
    [(False, 1, 1, False), (True, 0, 0, False), (True, 1, 0, True), (True, 0, 2, True)],
)
def test_a_lid_that_puts_the_computer_to_sleep_draws_a_caution(fake_windows, has_lid, on_mains, on_battery, cautioned):
    def giving(action):
        return lambda *arguments: setattr(arguments[-1].contents, "value", action) or 0

    fake_windows.GetPwrCapabilities = lambda capabilities: capabilities.__setitem__(2, has_lid) or 1
    fake_windows.PowerGetActiveScheme.return_value = 0
    fake_windows.PowerReadACValueIndex, fake_windows.PowerReadDCValueIndex = giving(on_mains), giving(on_battery)
    assert windows.guardian_cautions() == ([windows.LID_CAUTION] if cautioned else [])


if sys.platform == "win32":
    from ctypes import wintypes

    user32, kernel32 = ctypes.WinDLL("user32"), ctypes.WinDLL("kernel32")
    kernel32.CreateJobObjectW.restype = wintypes.HANDLE

    def send(process, message, detail):
        """To each top-level window of the process, as Windows does, waiting for the answer."""
        found = []

        @ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.HWND, wintypes.LPARAM)
        def note(window, _):
            user32.GetWindowThreadProcessId(wintypes.HWND(window), ctypes.byref(owner := wintypes.DWORD()))
            if owner.value == process.pid:
                found.append(wintypes.HWND(window))
            return True

        user32.EnumWindows(note, 0)
        assert found, "it has no window, so Windows would end it unannounced"
        answers = [user32.SendMessageW(window, message, wintypes.WPARAM(detail), None) for window in found]
        if message == WM_QUERYENDSESSION:  # the input method's window goes with ours, and then refuses nothing
            assert any(answers), "no window agreed"
            return [answer or not user32.IsWindow(window) for answer, window in zip(answers, found, strict=True)]
        return answers

    @pytest.mark.parametrize("messages", [(WM_QUERYENDSESSION, WM_ENDSESSION), (WM_ENDSESSION,)], ids=str)
    @pytest.mark.parametrize("told", ["guardian", "runner"])
    def test_the_supply_is_off_before_windows_may_end_the_session(tmp_path, told, messages):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("step_done")
            everyone = [*run.helpers("process"), run.runner(), *run.helpers("standby")]
            process = everyone[0 if told == "guardian" else 1]
            if told == "guardian":  # which must need nothing from the runner
                run.order("freeze")
                run.wait_for("hanging")
            for message in messages:
                if run.is_on:  # afterwards, the process may have ended by itself
                    answers = send(process, message, int(message == WM_ENDSESSION))
                    assert message != WM_QUERYENDSESSION or all(answers)
            assert not run.is_on
            run.end_the_hang()
            assert (run.ended(), "Stopped by Windows" in run.said) == (130, True)
        assert read_run(tmp_path / "run.h5").summary().status == "interrupted"

    def test_the_guardian_holds_up_the_end_of_the_session_no_longer_than_it_needs(tmp_path):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("step_done")
            run.order("freeze")
            run.wait_for("hanging")
            (guardian,) = run.helpers("process")
            assert all(send(guardian, WM_QUERYENDSESSION, 0))
            assert send(guardian, WM_ENDSESSION, 1)[0] == 0
            assert not run.is_on

    def test_a_shutdown_that_was_called_off_stops_nothing(tmp_path):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("step_done")
            for process in (run.runner(), *run.helpers("process")):
                send(process, WM_ENDSESSION, 0)
            run.wait_for("step_done", len(run.named("step_done")) + 3)
            assert windows.JOB_CAUTION not in run.said

    def test_the_supply_goes_off_when_the_computer_is_put_to_sleep(tmp_path):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("step_done")
            send(*run.helpers("process"), WM_POWERBROADCAST, PBT_APMSUSPEND)
            assert (run.ended(), run.is_on, "going to sleep" in run.said) == (130, False, True)

    def test_the_guardian_outlives_the_launcher_that_a_closed_console_ends(tmp_path):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("step_done")
            runner = run.runner()
            run.process.kill()
            assert comes_true(lambda: not run.is_on and not runner.is_running())

    def test_a_job_that_forbids_breakaway_draws_a_caution_before_switching_on(tmp_path):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("host")  # imsdaq takes far longer to load than this takes
            job = wintypes.HANDLE(kernel32.CreateJobObjectW(None, None))
            assert kernel32.AssignProcessToJobObject(
                job, wintypes.HANDLE(kernel32.OpenProcess(0x101, 0, run.runner().pid))
            )
            assert comes_true(lambda: run.is_on, 200)
            assert windows.JOB_CAUTION in run.said
