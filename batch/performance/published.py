"""The ranking experiment of Homm (2012), section 3.3.3, for `reproduce`."""

import math

from bubblewatch.batch.performance.experiment import fitted_laws, ranking_experiment, true_epm
from bubblewatch.batch.performance.nig import Nig
from bubblewatch.batch.presentation import Table
from bubblewatch.batch.reproduction import Cell, Estimate, Experiment, Findings, Run
from bubblewatch.engine.errors import InputError

# Table 3.3, a hedge fund a row: twice the squared Sharpe ratio, skewness and kurtosis.
HEDGE_FUNDS = (
    (0.1460, 0.7750, 8.0579),
    (0.2309, -1.5496, 9.2812),
    (0.1809, -0.5449, 4.3385),
    (0.1133, -1.2210, 7.8312),
    (2.5312, 2.0812, 12.0353),
    (0.3451, -0.0616, 7.5461),
    (0.1008, 0.2681, 5.6712),
    (0.2591, 0.5736, 4.3254),
    (0.1003, -0.4793, 5.3130),
    (0.3746, 0.4531, 6.9303),
    (0.1998, -0.8134, 10.0152),
    (0.1972, -1.1401, 7.6845),
    (0.2447, -0.1825, 3.3525),
    (0.2846, -0.1468, 5.6205),
    (0.2259, 0.5567, 6.6807),
    (0.1098, -0.4155, 5.4564),
    (0.9931, -0.4611, 5.7819),
    (1.0139, -0.4615, 5.6565),
    (0.2261, -0.2365, 3.3186),
    (0.1993, -0.7102, 5.0048),
    (0.2006, 0.8180, 5.3319),
    (0.1553, 0.2948, 6.1078),
    (0.1608, -1.2823, 14.2166),
    (0.1356, -1.2787, 7.5011),
    (0.1775, 0.2651, 9.6181),
)
_PERCENT_CLOSER = {250: 74.2, 1000: 80.3}
_PAPER_DRAWS = 5000
_ESTIMATORS = {"epm_nig_moments": "NIG EPM", "epm": "non-parametric EPM"}


def printed_laws() -> dict[str, Nig]:
    """At unit variance, since neither measure depends on scale."""
    return {
        f"fund {number}": Nig.from_moments(math.sqrt(normal_epm / 2), 1.0, skewness, kurtosis - 3)
        for number, (normal_epm, skewness, kurtosis) in enumerate(HEDGE_FUNDS, 1)
    }


def _laws(run: Run) -> tuple[dict[str, Nig], list[str]]:
    if run.data is None:
        return printed_laws(), [
            "The laws have the moments of Table 3.3; --data fits them to a file of returns instead. The paper "
            "prints neither its laws nor its kind of rank correlation, and the share depends on both."
        ]
    from bubblewatch.batch.reading import read_series

    file = read_series(run.data, returns=True)
    if all(series.min() > 0 for series in file.series.values()):
        raise InputError(f"{file.name}: no series has a loss; --data takes excess returns, not prices")
    fitted = f"The laws are fitted to {file.name} by maximum likelihood, so the paper's figures do not apply."
    left_out = [f"Left out {symbol}: {reason}" for symbol, reason in file.failures.items()]
    return fitted_laws(file.series), [fitted, *file.notes, *left_out]


def _ranking(run: Run) -> Findings:
    laws, notes = _laws(run)
    cells = []
    for observations, printed in run.track(_PERCENT_CLOSER.items()):
        result = ranking_experiment(
            laws, observations=observations, draws=run.draws, rng=run.rng(observations)
        )
        row = f"n = {observations}"
        for measure, label in _ESTIMATORS.items():
            margins = result.margins(measure)
            comparable = printed if run.data is None and measure == "epm_nig_moments" else None
            for column, outcomes, published in (
                ("closer", margins > 0, comparable),
                ("as close", margins == 0, None),
                ("further", margins < 0, None),
            ):
                share = Estimate.proportion(outcomes).scaled(100)
                panel = f"Per cent of rankings by the {label} that are closer to the truth than Sharpe's"
                cells.append(Cell(row, column, published, share, _PAPER_DRAWS, decimals=1, panel=panel))
        for measure, label in {"sharpe": "Sharpe", **_ESTIMATORS}.items():
            panel = "Mean Kendall's tau with the true ranking"
            cells.append(Cell(row, label, None, Estimate.mean(result.taus[measure]), panel=panel))
        notes.append(
            f"At {row}, the moments of {result.without_nig_index:.1%} of the samples give no NIG index, and "
            "the non-parametric EPM stands in."
        )
    if beyond := [name for name, law in laws.items() if law.riskiness().epm is None]:
        notes.append(f"Condition (iii) fails for {', '.join(beyond)}: the true EPM is taken as mean·(α + β).")
    rows = [
        [name, law.mean / math.sqrt(law.variance), law.skewness, law.excess_kurtosis + 3, true_epm(law)]
        for name, law in laws.items()
    ]
    table = Table(["law", "Sharpe", "skewness", "kurtosis", "EPM"], rows, "The true laws")
    return Findings(cells, notes, [] if run.data is None else [table])


EXPERIMENTS = [Experiment("3.3.3", "Ranking funds by the EPM and by Sharpe", "Homm (2012)", 2000, _ranking)]
