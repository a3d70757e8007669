import threading
from concurrent.futures import ThreadPoolExecutor, wait

from bubblewatch.streaming.lulls import Lulls

FOREVER = 120


def test_a_process_that_does_not_see_every_tick_has_no_lulls():
    assert not Lulls(after=0).sleep(FOREVER)


def test_there_is_no_lull_just_after_news():
    lulls = Lulls(after=FOREVER)
    with lulls.allowed():
        lulls.stir()
        assert not lulls.sleep(FOREVER)


def test_news_wakes_every_sleeper():
    lulls = Lulls(after=0)
    with ThreadPoolExecutor(3) as threads, lulls.allowed():
        sleepers = [threads.submit(lulls.sleep, FOREVER) for _ in range(3)]
        assert not wait(sleepers, 0.2).done
        for _ in range(100):  # on a busy machine one may not be asleep yet
            lulls.stir()
            if not wait(sleepers, 0.2).not_done:
                break
        assert [it.result(0) for it in sleepers] == [True] * 3


def test_the_end_of_lulls_leaves_no_one_asleep():
    lulls = Lulls(after=0)
    with ThreadPoolExecutor(1) as threads:
        with lulls.allowed():
            sleeper = threads.submit(lulls.sleep, FOREVER)
            assert not wait([sleeper], 0.2).done
        assert wait([sleeper], 30).done


def test_a_pause_tells_whether_to_stop():
    lulls, stop = Lulls(), threading.Event()
    assert not lulls.pause(stop, 0)
    stop.set()
    assert lulls.pause(stop, FOREVER)
