"""Tables 1.1 to 1.9 of Homm (2012), for `reproduce`."""

from functools import partial

from bubblewatch.batch.bubbles.published import ex_post, monitoring
from bubblewatch.batch.reproduction import Experiment

EXPERIMENTS = [
    Experiment(name, title, "Homm (2012)", draws, simulate)
    for name, title, draws, simulate in (
        ("1.1", "Critical values of the bubble tests", 10_000, ex_post.critical_values),
        ("1.2", "Power, T = 100 and 200", 2000, partial(ex_post.power, (100, 200))),
        ("1.3", "Power, T = 400", 2000, partial(ex_post.power, (400,))),
        ("1.4", "Estimates of the break date", 2000, ex_post.break_estimates),
        ("1.5", "Randomly starting bubbles", 2000, ex_post.randomly_starting_bubbles),
        ("1.6", "Periodically collapsing bubbles", 2000, ex_post.collapsing_bubbles),
        ("1.7", "Critical values of FLUC monitoring", 10_000, partial(monitoring.boundaries, "FLUC")),
        ("1.8", "Critical values of CUSUM monitoring", 10_000, partial(monitoring.boundaries, "CUSUM")),
        ("1.9", "Size, power and delay of monitoring", 5000, monitoring.performance),
    )
]
