"""What would break a portfolio on Windows."""

import os
import subprocess
import sys

from bldgctl.portfolio.jobs.stages import Stage


def test_a_stage_keeps_the_backslashes_of_a_path():
    stage = Stage.parse(r'import logs\{name}.csv \\server\share\a#1.csv "C:\My logs\b.csv"').for_building(
        "HQ"
    )
    assert stage.options == (r"logs\HQ.csv", r"\\server\share\a#1.csv", r"C:\My logs\b.csv")
    if os.name != "nt":
        assert Stage.parse(r"import my\ log.csv").options == ("my log.csv",)


def test_no_thread_of_a_stage_reads_standard_input_and_it_still_ends_with_its_pipe():
    program = (
        "import runpy, sys, time, bldgctl.cli.app as app\n"
        "app.main = lambda: (print(repr(sys.stdin.read()), flush=True), time.sleep(60))\n"
        "runpy.run_module('bldgctl.portfolio.jobs.child', run_name='__main__')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        assert child.stdout.readline().strip() == b"''"
        child.stdin.close()
        assert child.wait(30) == 130
