"""A validation as JUnit XML, for a test server."""

import re
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from imsdaq.storage.validation_file import Check, Validation

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def junit_xml(validation: Validation) -> str:
    title = "imsdaq validate" + " (SIMULATED)" * validation.simulated
    root = Element("testsuites", _counts(validation.checks), name=title)
    for stage, group in groupby(validation.checks, lambda check: check.stage):
        checks = list(group)
        suite = SubElement(root, "testsuite", _counts(checks), name=stage, timestamp=validation.created_utc[:19])
        SubElement(
            SubElement(suite, "properties"), "property", name="simulated", value=str(validation.simulated).lower()
        )
        for check in checks:
            case = SubElement(suite, "testcase", classname=f"{stage}.{check.subject}", name=check.name)
            found = f"measured: {check.measured or 'nothing'}; limit: {check.limit or 'none'}"
            if check.status != "pass":
                SubElement(case, "failure" if check.status == "fail" else "skipped", message=check.cause).text = found
            SubElement(case, "system-out").text = found
    if validation.stopped:  # or a validation that was cut short would look like one that passed
        suite = SubElement(root, "testsuite", name="ending", tests="1", failures="0", errors="1", skipped="0")
        case = SubElement(suite, "testcase", classname="ending", name="ran to its end")
        SubElement(case, "error", message=validation.stopped)
        root.attrib |= {"tests": str(len(validation.checks) + 1), "errors": "1"}
    indent(root)
    # A garbled reply may hold control characters.
    return _NOT_XML.sub("\ufffd", f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n')


def _counts(checks: list[Check]) -> dict[str, str]:
    statuses = [check.status for check in checks]
    failures, skipped = statuses.count("fail"), statuses.count("not_run")
    return {"tests": str(len(checks)), "failures": str(failures), "errors": "0", "skipped": str(skipped)}
