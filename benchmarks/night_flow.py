#!/usr/bin/env python3
"""Alarms from night flow: on measured inflows as they are, and with a steady leak added on one date after another.

    python benchmarks/night_flow.py inflows.csv

The table has a time column, and each district's net inflow in L/s.
"""

import argparse
import json

import numpy as np
import pandas as pd

from leakloc.district.nights.net_flow import hourly_means, nights_of
from leakloc.district.nights.rises import Steps, rises_of

SHARES = (0.2, 0.1, 0.05)  # of the district's mean inflow


def steps_of(flow):
    flow = flow.dropna()
    hours = hourly_means(flow.index.to_numpy("datetime64[ms]").astype(np.int64), flow.to_numpy())
    return Steps(nights_of(np.array(list(hours)), np.array([list(hours.values())])))


def alarm_days(steps, others):
    return [rise.raised_day for rise in rises_of(steps, lambda: others) if rise.cause == "leak"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("inflows")
    table = pd.read_csv(parser.parse_args().inflows, index_col=0, parse_dates=True)
    measured = {name: steps_of(flow) for name, flow in table.items()}
    onsets = pd.date_range(table.index[0] + pd.Timedelta(days=40), table.index[-1] - pd.Timedelta(days=14), freq="19D")
    for name, flow in table.items():
        others = {other: steps for other, steps in measured.items() if other != name}
        figures = {"district": name, "alarms": len(alarm_days(measured[name], others))}
        for share in SHARES:
            waits = [
                np.array(alarm_days(steps_of(flow + share * flow.mean() * (flow.index >= onset)), others))
                - (onset - pd.Timestamp(0)).days
                for onset in onsets
            ]
            figures[f"found_{share:g}"] = round(np.mean([((wait >= 0) & (wait < 7)).any() for wait in waits]), 2)
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
