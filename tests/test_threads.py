import threading

import pytest

from geospatreg._messages import collect_warnings, warn
from geospatreg._threads import meanwhile, stop_if_abandoned
from geospatreg.errors import ModelWarning, OutputWarning


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("GEOSPATREG_THREADS", "2")


def test_a_side_job_warns_when_it_is_waited_for():
    has_warned = threading.Event()

    def job():
        warn("From the side.", OutputWarning)
        has_warned.set()
        return 7

    with pytest.warns() as caught, collect_warnings() as noted, meanwhile(job) as wait:
        has_warned.wait()
        warn("From the block.", ModelWarning)
        assert wait() == 7
    assert noted == ["From the block.", "From the side."]
    assert [warning.category for warning in caught] == [ModelWarning, OutputWarning]


def test_a_side_job_ends_when_the_block_is_interrupted():
    def endless():
        while True:
            stop_if_abandoned()

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt), meanwhile(endless):
        raise KeyboardInterrupt
    assert threading.active_count() == before
