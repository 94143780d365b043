import time
from contextlib import contextmanager
from functools import partial

from hpd.core import waits
from hpd.executor import Task, local


class Screen:
    def __init__(self):
        self.shares, self.sentences = [], []

    @contextmanager
    def bar(self, what):
        yield lambda share: self.shares.append((what, share))

    def watching(self):
        return waits.shown_by(self.bar, self.sentences.append)


def test_only_the_outermost_work_has_a_bar_even_across_threads():
    def zone(_):
        with waits.progress("Houses", 1) as advance:
            advance()

    screen = Screen()
    with screen.watching(), local.LocalExecutor(2) as pool, waits.progress("Zones", 4) as advance:
        pool.each(zone, range(4), advance)
    assert sorted(screen.shares) == [("Zones", share) for share in (0.25, 0.5, 0.75, 1)]


def test_a_slow_start_of_the_planner_is_explained_and_a_quick_one_is_not(monkeypatch):
    screen = Screen()
    with screen.watching(), local.LocalExecutor(1) as pool, waits.progress("Zones", 1):
        monkeypatch.setattr(local, "_USUAL_WARM_UP_S", 600)
        pool.run(Task(int, 60, warm_up=int))
        assert not screen.sentences
        monkeypatch.setattr(local, "_USUAL_WARM_UP_S", 0)
        pool.run(Task(int, 60, warm_up=partial(time.sleep, 1)))
    assert ["compiles" in sentence for sentence in screen.sentences] == [True]
