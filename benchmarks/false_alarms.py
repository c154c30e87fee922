"""Count the monitor's alarms in periods without a known leak, each against every earlier one as its reference.

    python benchmarks/false_alarms.py MODEL PERIOD.csv PERIOD.csv...

A reference that is months old is harder than the week before, and is what a district has just before its renewal.
"""

import argparse
import json
from itertools import permutations
from pathlib import Path

import pandas as pd

import leakloc


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path, help="a folder that `leakloc train` wrote")
    parser.add_argument("periods", type=Path, nargs="+", help="CSV files with the time first")
    parser.add_argument("--days", type=int, default=92, help="the most between a reference and its period")
    options = parser.parse_args()
    model = leakloc.load(options.model)
    times = {path: pd.to_datetime(pd.read_csv(path, usecols=[0]).iloc[:, 0]) for path in options.periods}
    for reference, period in permutations(options.periods, 2):
        if 0 <= (apart := (times[period].min() - times[reference].max()).days) <= options.days:
            alarms = model.monitor(period, reference=reference)
            faults = sum(fault.kind != "silent" for fault in alarms.faults)
            days = round((times[period].max() - times[period].min()) / pd.Timedelta(days=1))
            figures = {"days_apart": apart, "days": days, "alarms_lps": [alarm.flow_lps for alarm in alarms]}
            print(json.dumps({"reference": reference.name, "period": period.name, **figures, "faults": faults}))


if __name__ == "__main__":
    main()
