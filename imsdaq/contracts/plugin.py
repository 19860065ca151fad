"""The pytest plugin. Every pytest on the computer loads it, so it imports the rest only when asked to."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from imsdaq.core.errors import ImsdaqError

if TYPE_CHECKING:
    from imsdaq.contracts.rig import Case, Rig

_MARK, _FIXTURE = "imsdaq_contract", "imsdaq_rig"
_GIVEN = pytest.StashKey[list["Case"]]()
_LEFT_OUT = pytest.StashKey[set[str]]()
pytest.register_assert_rewrite("imsdaq.contracts.roles")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("imsdaq", "contract tests of imsdaq's drivers")
    group.addoption("--bench", metavar="FILE", help="Run the contract tests on the instruments of this bench file.")
    group.addoption("--simulate-bench", action="store_true", help="Use their simulators, as --simulate does.")
    group.addoption("--allow-high-voltage", action="store_true", help="Let tests put up to 500 V on the real tube.")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", f"{_MARK}: a contract test, run for each instrument that has its role")
    config.stash[_LEFT_OUT] = set()
    if bench := config.getoption("bench"):
        from imsdaq.contracts.rig import cases_of

        try:
            config.stash[_GIVEN] = cases_of(Path(bench), simulate=config.getoption("simulate_bench"))
        except ImsdaqError as error:
            raise pytest.UsageError(str(error)) from None
        if config.args_source != pytest.Config.ArgsSource.ARGS:
            config.args[:] = [str(Path(__file__).with_name("roles.py"))]


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """--bench says which instruments to test; without it, the module's SIMULATED_BENCHES does."""
    if mark := metafunc.definition.get_closest_marker(_MARK):
        from imsdaq.contracts.rig import distinct_cases

        cases = metafunc.config.stash.get(_GIVEN, None)
        if cases is None:
            if not (benches := getattr(metafunc.module, "SIMULATED_BENCHES", None)):
                pytest.fail("Give --bench FILE, or set SIMULATED_BENCHES in the test module.", pytrace=False)
            cases = distinct_cases(tuple(map(Path, benches)))
        cases = [case for case in cases if case.fits(mark.kwargs["roles"], mark.kwargs["needs"])]
        metafunc.parametrize(_FIXTURE, cases, indirect=True, ids=[case.label for case in cases])


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Drops the tests of roles that nothing has, and deselects those that lack the user's consent."""
    kept: list[pytest.Item] = []
    refused: list[pytest.Item] = []
    for item in items:
        mark = item.get_closest_marker(_MARK)
        if mark is None or not isinstance(item, pytest.Function):
            kept.append(item)
        elif hasattr(case := item.callspec.params[_FIXTURE], "objection"):
            objection = case.objection(
                energises=mark.kwargs["needs"] == "high voltage",
                consent=config.getoption("allow_high_voltage"),
                console=config.getoption("capture") == "no",
            )
            config.stash[_LEFT_OUT] |= {objection} - {None}
            (refused if objection else kept).append(item)
    if refused:
        config.hook.pytest_deselected(items=refused)
    items[:] = kept


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter, config: pytest.Config) -> None:
    if simulated := [case.name for case in config.stash.get(_GIVEN, []) if not case.real]:
        terminalreporter.write_line(f"SIMULATED, so no real one was tested: {', '.join(simulated)}.")
    for objection in sorted(config.stash[_LEFT_OUT]):
        terminalreporter.write_line(objection)


@pytest.fixture
def imsdaq_rig(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator["Rig"]:
    from imsdaq.contracts.rig import rigged

    log_path = tmp_path / "wire.log"
    with ExitStack() as held:
        try:
            rig = held.enter_context(rigged(request.param, log_path, request.config.getoption("allow_high_voltage")))
        except ImsdaqError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield rig
    request.node.add_report_section("teardown", "wire log", log_path.read_text(encoding="utf-8")[-4000:])
