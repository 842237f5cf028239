"""Whether clusters last under a warm start, and the false alarms of `drift`."""

import copy
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from common import paths_of, run_sections, show, timed, whole_table
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from sklearn_mml import MMLClustering
from sklearn_mml.inference import compare, drift

#: The most rows of a table, of which each half then has 1,500.
MOST_ROWS = 3000


def followed(old: MMLClustering, X: pd.DataFrame, y=None) -> tuple[MMLClustering, list]:
    """The warm refit, and a row of figures for it and for a cold one."""
    rows = []
    for start in ("cold", "warm"):
        new = copy.copy(old).set_params(warm_start=start == "warm")
        _, seconds = timed(lambda new=new: new.fit(X))
        found = compare(old, new, X)
        flows = found.to_frame()
        lasting = flows[flows["old"].isin(list(found.persisted))]
        stayed = lasting["rows"][lasting["change"] == "persisted"].sum()
        same = old.cluster_ids_[old.predict(X)] == new.cluster_ids_[new.labels_]
        rows.append(
            {
                "start": start,
                "rows in persisting clusters": lasting["rows"].sum() / len(X),
                "of those, stay": stayed / (lasting["rows"].sum() or np.nan),
                "all rows, stay": 1 - found.moved,
                "all rows, same id": same.mean(),
                "ARI": np.nan if y is None else adjusted_rand_score(y, new.labels_),
                "seconds": seconds,
            }
        )
    return new, rows


def show_means(title: str, rows: list[dict]) -> None:
    means = pd.DataFrame(rows).groupby("start", as_index=False).mean()
    show(f"{title}: means of {len(rows) // 2}", means.to_dict("records"))


def months(folder: Path, quick: bool) -> None:
    bookings = pd.read_csv(folder / "frames" / "hotel.csv")
    each = [rows for _, rows in bookings.groupby(bookings["arrival_date"].str[:7])]
    each, pairs, chain = each[: 3 if quick else None], [], []
    model = MMLClustering().fit(each[0])
    for before, after in pairwise(each):
        pairs += followed(MMLClustering().fit(before), after)[1]
        model, rows = followed(model, after)
        chain += rows
    show_means("Each month of hotel, from a cold fit to the last", pairs)
    show_means("The same, in one chain of warm starts", chain)


def halves(folder: Path, quick: bool) -> None:
    rows, tests = [], []
    for path in paths_of(folder, "classes", "mixed", "frames")[:: 20 if quick else 1]:
        X, y = whole_table(path)
        order = np.random.default_rng(0).permutation(len(X))[:MOST_ROWS]
        old, other = MMLClustering().fit(X.iloc[order[::2]]), order[1::2]
        rows += followed(old, X.iloc[other], None if y is None else y.iloc[other])[1]
        tests.append([drift(old, X.iloc[at]).p_value for at in (other, other[:50])])
    show_means("Two random halves of a table", rows)
    figures = [
        {"batch": name, "p < 0.05": np.mean(p < 0.05), "median p": np.median(p)}
        for name, p in zip(("the other half", "50 of its rows"), np.transpose(tests))
    ]
    show("Drift from the first half", figures)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        run_sections(__doc__, {each.__name__: each for each in (months, halves)})
