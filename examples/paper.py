"""Repeat the experiments of Hoare, Matteson and Wells, "K-ARMA Models for Clustering Time Series
Data" (2022). docs/paper.md sets the results beside the paper's.

python examples/paper.py --out figures [--data FOLDER] [--effort 0.1]

The data folder holds income.csv, population.csv and temperature.csv, with a year or a date in the
first column and a series in each other, and income_labels.csv and population_labels.csv.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import lfilter
from scipy.stats import chi2

from karma_stream import KARMA, fit_arma, grouped_ljung_box, similarity

# The paper pools the variance, does not centre, and lets empty clusters go.
AS_PAPER = {"scale": "shared", "center": False, "empty_clusters": "vanish"}

# A process is (phi, theta).
TEN_AR2 = [
    (phi, ())
    for phi in zip(
        [-0.097, -0.215, 0.419, -0.237, 0.273, 0.403, 0.281, 0.144, 0.105, 0.861],
        [-0.945, -0.463, 0.206, 0.135, 0.640, -0.497, 0.500, 0.824, -0.550, -0.520],
        strict=True,
    )
]
FOUR_AR2 = [((0.7, 0.2), ()), ((-0.3, 0.2), ()), ((0.4, -0.2), ()), ((-0.2, -0.5), ())]
FOUR_ARMA = [((-0.4,), (0.2,)), ((-0.2,), (0.4,)), ((0.2,), (0.4,)), ((-0.2,), (-0.4,))]
VANISHING = {
    "2-AR(2)": ([((0.7, 0.25), ()), ((-0.3, 0.2), ())], 100),
    "4-AR(2)": (FOUR_AR2, 100),
    "10-AR(2)": (TEN_AR2, 1000),
    "2-ARMA(1,1)": (FOUR_ARMA[:2], 1000),
    "4-ARMA(1,1)": (FOUR_ARMA, 1000),
}
# The paper's expected groups: Tennessee and northern Florida, against the rest.
NORTHERN_FLORIDA = {"FLJACKSV", "FLTALLAH", "FLDAYTNA"}


def simulate(rng, processes, length, each=25):
    """Series from each process in turn, and the number of each one's process."""
    groups = [
        lfilter([1, *theta], [1, *(-np.array(phi))], rng.standard_normal((each, length + 200)))
        for phi, theta in processes
    ]
    return np.vstack(groups)[:, 200:], np.repeat(range(len(processes)), each)


def scatter(axes, x, model, title):
    """Each series' own two coefficients, coloured by cluster, and the clusters' models."""

    def points(models):
        return np.transpose([np.r_[each.phi, each.theta] for each in models])

    own = [fit_arma([row], model.order_, center=False) for row in x]
    axes.scatter(*points(own), c=model.labels_, cmap="tab10", vmin=0, vmax=9, s=12)
    axes.scatter(*points(model.models_), c="black", marker="+", s=120)
    axes.set(title=title, xlabel="phi 1", ylabel="theta 1" if model.order_[2] else "phi 2")


def arma_and_outlier(rng, out):
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    x, y = simulate(rng, [((-0.4,), (-0.2,)), ((0.4,), (0.4,))], 200)
    model = KARMA(2, (1, 0, 1), random_state=0, **AS_PAPER).fit(x)
    print(f"\nTwo ARMA(1,1) processes: similarity {similarity(y, model.labels_):.2f}")
    print(*model.models_, sep="\n")
    scatter(left, x, model, "Two ARMA(1,1) processes")

    with_outlier = np.vstack([x, simulate(rng, [((0.2,), (-0.2,))], 200, each=1)[0]])
    diagnosis = model.fit(with_outlier).diagnose(with_outlier, lags=20)
    columns = ["n_series", "ljung_box", "df", "ljung_box_pvalue"]
    print(f"\nWith an outlier as series 50:\n{diagnosis.clusters[columns].to_string()}")
    worst = diagnosis.series["ljung_box"].max()
    print(f"outliers {diagnosis.outliers}, largest Ljung-Box statistic {worst:.1f}")
    scatter(right, with_outlier, model, "With an outlier")
    rest = np.delete(with_outlier, diagnosis.outliers, axis=0)
    print(f"Without it:\n{model.fit(rest).diagnose(rest, lags=20).clusters[columns].to_string()}")
    figure.savefig(out / "arma.png")


def chi_squared(rng, out, draws):
    print(f"\nGrouped tests of 10 AR(1) series at 15 lags, {draws} draws; chi-squared has mean 149")
    figure = Figure((10, 7), layout="constrained")
    for column, length in zip(figure.subplots(2, 2).T, (200, 2000), strict=True):
        statistics = []
        for _ in range(draws):
            x, _ = simulate(rng, [((0.5,), ())], length, each=10)
            model = fit_arma(x, (1, 0, 0), scale="shared", center=False)
            statistics.append([grouped_ljung_box(x, model, 15, form)[0] for form in (False, True)])
        for axes, name, q in zip(
            column, ("Ljung-Box", "Monti"), np.transpose(statistics), strict=True
        ):
            title, grid = f"{name}, length {length}", np.linspace(90, 220)
            print(f"{title}: mean {q.mean():.1f}, {np.mean(chi2.sf(q, 149) < 0.05):.1%} fail at 5%")
            axes.hist(q, bins=50, density=True, color="lightgrey")
            axes.plot(grid, chi2.pdf(grid, 149))
            axes.set_title(title)
    figure.savefig(out / "chi_squared.png")


def ten_ar2(rng, out):
    print("\nTen AR(2) processes by least absolute deviations")
    figure = Figure((10, 4), layout="constrained")
    for axes, length in zip(figure.subplots(1, 2), (1000, 100), strict=True):
        x, y = simulate(rng, TEN_AR2, length)
        model = KARMA(10, (2, 0, 0), "lad", random_state=0, **AS_PAPER).fit(x)
        print(f"length {length}: similarity {similarity(y, model.labels_):.2f}")
        scatter(axes, x, model, f"Ten AR(2) processes, length {length}")
    figure.savefig(out / "ten_ar2.png")


def vanishing(rng, runs):
    print(f"\nClusters left of k, the mean of {runs} runs")
    rows = {}
    for name, (processes, length) in VANISHING.items():
        phi, theta = processes[0]
        order = len(phi), 0, len(theta)
        sets = [simulate(rng, processes, length)[0] for _ in range(runs)]
        for init in ("prototype", "partition"):
            for loss in ("css",) if theta else ("lad", "css"):
                model = KARMA(order=order, loss=loss, init=init, n_init=1, **AS_PAPER)
                rows[name, init, loss] = {
                    k: mean_clusters(model.set_params(n_clusters=k), sets)
                    for k in (2, 3, 4, 5, 7, 10)
                }
    print(pd.DataFrame(rows).T.to_string(float_format="%.2f"))


def mean_clusters(model, sets):
    return np.mean(
        [model.set_params(random_state=i).fit(x).n_clusters_ for i, x in enumerate(sets)]
    )


def compare(name, table, truth, order, **options):
    """Our way, the run of lowest loss; and the paper's, the best of ten runs by the labels."""
    options = AS_PAPER | options
    lowest = KARMA(2, order, n_init=50, random_state=0, **options).fit_predict(table)
    runs = (
        KARMA(2, order, init="prototype", n_init=1, random_state=s, **options) for s in range(10)
    )
    best = max(similarity(truth, run.fit_predict(table)) for run in runs)
    smaller = " ".join(table.index[lowest == 1])
    print(
        f"{name} ARIMA{order}, scale {options['scale']}: {similarity(truth, lowest):.2f} at lowest "
        f"loss, {best:.2f} best of ten; the smaller cluster is {smaller}"
    )


def real_data(folder):
    print("\nReal data")

    def read(name):
        return pd.read_csv(folder / f"{name}.csv", index_col=0)

    for name, order, smooth in [
        ("income", (1, 1, 0), 2),
        ("income", (5, 1, 0), 1),
        ("population", (1, 1, 0), 2),
    ]:
        table = read(name).T
        truth = read(f"{name}_labels").loc[table.index, "label"]
        for scale in ("shared", "series"):
            compare(name, table, truth, order, log=True, smooth=smooth, scale=scale)

    table = read("temperature").T
    north = [site.startswith("TN") or site in NORTHERN_FLORIDA for site in table.index]
    for scale in ("shared", "series"):
        compare("temperature", table, north, (2, 1, 0), scale=scale)
    labels = KARMA(3, (2, 1, 0), n_init=50, random_state=0, **AS_PAPER).fit_predict(table)
    print("in three clusters:", " | ".join(" ".join(table.index[labels == j]) for j in range(3)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder for the figures")
    parser.add_argument("--data", type=Path, default=os.environ.get("KARMA_DATA"))
    parser.add_argument("--effort", type=float, default=1.0, help="share of the paper's repeats")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rngs = np.random.default_rng(0).spawn(4)
    arma_and_outlier(rngs[0], args.out)
    chi_squared(rngs[1], args.out, max(1, round(10_000 * args.effort)))
    ten_ar2(rngs[2], args.out)
    vanishing(rngs[3], max(1, round(100 * args.effort)))
    if args.data:
        real_data(args.data)
    else:
        print("\nThe runs on real data need --data.")


if __name__ == "__main__":
    main()
