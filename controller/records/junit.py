"""A verdict as JUnit XML, which CI servers show as test results."""

import re
from pathlib import Path
from xml.etree import ElementTree

from controller.errors import InputError
from controller.files.atomic import replacing
from controller.records.database import DATABASE
from controller.records.run import Run
from controller.records.verdict import Verdict

# XML cannot hold these even escaped, and a device's reply in an error message may have them.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(run: Run, verdict: Verdict, path: Path) -> None:
    """Write one test case for each finding."""
    if path.name == DATABASE:
        raise InputError(
            f"{path} is the name of a run's database.", "Give --junit another, such as check.xml."
        )
    counts = {
        "tests": str(len(verdict.findings)),
        "failures": str(verdict.failures),
        "errors": "0",
    }
    skipped = str(sum(finding.passed is None for finding in verdict.findings))
    suites = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(
        suites, "testsuite", counts, name="risloop check", skipped=skipped, timestamp=run.created[:19]
    )
    properties = ElementTree.SubElement(suite, "properties")
    facts = {"run": run.id, "backend": run.backend, "seed": run.seed, "tolerance_db": verdict.tolerance_db}
    for name, value in facts.items():
        ElementTree.SubElement(properties, "property", name=name, value=str(value))
    for finding in verdict.findings:
        case = ElementTree.SubElement(
            suite, "testcase", name=finding.name, classname=f"risloop.{run.backend}"
        )
        if finding.passed:
            ElementTree.SubElement(case, "system-out").text = finding.summary
        else:
            outcome = "skipped" if finding.passed is None else "failure"
            ElementTree.SubElement(case, outcome, message=finding.summary).text = "\n".join(finding.details)
    ElementTree.indent(suites)
    text = _FORBIDDEN.sub("\ufffd", ElementTree.tostring(suites, encoding="unicode"))
    with replacing(path) as file:
        file.write(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'.encode())
