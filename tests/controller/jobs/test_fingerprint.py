import pytest

from controller.jobs.fingerprint import fingerprint

SCRIPT = """
STEP = 0.1
calls = 0
log = []
def inner(x): return x * STEP
def make(gain):
    def design(problem, turns=3):
        global calls
        calls += 1
        log.append(problem)
        return inner(problem) * gain + turns
    return design
design = make(2)
resume = False
"""


def defined(text):
    names = {"__name__": "script"}
    exec(text, names)
    return names["design"]


@pytest.mark.parametrize(
    "edit", ["0.1>0.2", "x * STEP>x / STEP", "make(2)>make(3)", "turns=3>turns=4", "+ turns>- turns"]
)
def test_whatever_changes_the_algorithm_changes_it(edit):
    assert fingerprint(defined(SCRIPT.replace(*edit.split(">")))) != fingerprint(defined(SCRIPT))


def test_comments_the_rest_of_the_script_and_having_run_do_not():
    edited = defined("# again\n" + SCRIPT.replace("resume = False", "resume = True"))
    for turn in range(100):
        edited(turn)
    assert fingerprint(edited) == fingerprint(defined(SCRIPT))
