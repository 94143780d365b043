"""Commands that plan take turns."""

import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from hpd.store.lock import is_daemon_running, planning_lock
from tests.support.fixtures import hook
from tests.support.publishing import rows
from tests.support.site import write_config
from tests.support.waiting import wait_for

__all__ = ["hook"]


def test_a_second_plan_waits_until_the_first_has_delivered(tmp_path, any_database, hook):
    write_config(tmp_path, f'[publish.webhook]\nurl = "{hook.url}"\nsecret = "secret"')
    url = any_database.url.render_as_string(hide_password=False)
    day = datetime.now(UTC).date() + timedelta(days=4)  # too far off for a forecast to be fetched
    command = [sys.executable, "-m", "hpd", "plan", "--date", str(day)]
    may_answer, seen = threading.Event(), []

    def answer(document):
        seen.append((document["house"], document["revision"]))
        return may_answer.wait(120) and 204

    hook.status = answer
    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "log").open("w"))
        options = {"env": os.environ | {"HPD_DATABASE_URL": url}, "stdout": log, "stderr": log}
        stack.enter_context(subprocess.Popen(command, **options))
        stack.callback(may_answer.set)
        wait_for(lambda: seen)
        stack.enter_context(subprocess.Popen(command, **options))
        stack.callback(may_answer.set)
        wait_for(lambda: len(seen) > 1 or "This one waits" in (tmp_path / "log").read_text())
    assert sorted(seen) == [("h1", 1), ("h2", 1), ("h3", 1)]
    assert rows(any_database, "SELECT revision FROM plans") == [(1,)]


def test_the_lock_is_not_taken_for_a_daemon_and_is_freed_by_an_error(any_database):
    for _ in range(2):
        with pytest.raises(ZeroDivisionError), planning_lock(any_database):
            with any_database.read() as connection:
                assert not is_daemon_running(connection)
            raise ZeroDivisionError
