"""`leakloc pipeline`: pinpoint a leak on a single pipe."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.cli.common import Commands, add_date_options, add_json_option, print_json, print_warnings, progress_bar
from leakloc.files import refuse_overwriting

if TYPE_CHECKING:
    from leakloc.pipeline import Finding

Run = Callable[[argparse.Namespace], None]


def register(commands: Commands) -> None:
    about = "pinpoint a leak on a single pipe"
    group = commands.add_parser("pipeline", help=about, description=about)
    methods = group.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, about: str, run: Run) -> argparse.ArgumentParser:
        parser = methods.add_parser(name, help=about, description=about)
        parser.add_argument("pipe", metavar="PIPE.toml", help="length_m, diameter_mm, and wave_speed_m_s or wall data")
        add_json_option(parser)
        parser.set_defaults(run=run)
        return parser

    locate = add("locate", "find a leak from the head at a valve as it shuts", run_locate)
    locate.add_argument("traces", metavar="TRACE.csv", nargs="+", help="time_s,head_m; several are repeats of a test")
    locate.add_argument("--method", choices=("inverse", "eemd", "cnn"), default="inverse", help="default: inverse")
    locate.add_argument("--model", metavar="DIR", help="for cnn: the folder that `pipeline train` wrote")

    balance = add("balance", "find a leak from steady heads and flows at both ends", run_balance)
    balance.add_argument("record", metavar="RECORD.csv", help="head_in_m,head_out_m,flow_in_lps,flow_out_lps")
    power = add("power", "find a leak that opens during a fast record of head and flow", run_power)
    power.add_argument("record", metavar="RECORD.csv", help="time_s,head_m,flow_lps, or both ends as for balance")
    for parser in (balance, power):
        parser.add_argument("--reference", metavar="FILE", help="a like record from a time without the leak")
        add_date_options(parser)
    for parser in (locate, balance, power):
        parser.add_argument("--plot", metavar="FILE", help="draw the evidence into a .png, .svg or .pdf file")

    train = add("train", "train the networks of the cnn method for one pipe", run_train)
    train.add_argument("--out", metavar="DIR", required=True, help="the folder to write")
    train.add_argument(
        "--size",
        choices=("quick", "standard", "paper"),
        default="standard",
        help="on two cores: a minute or two, under ten minutes (the default), or hours",
    )
    train.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")


def run_locate(arguments: argparse.Namespace) -> None:
    from leakloc.pipeline import locate

    refuse_overwriting(arguments.plot, arguments.pipe, arguments.traces)
    _report(arguments, lambda: locate(arguments.pipe, arguments.traces, method=arguments.method, model=arguments.model))


def run_balance(arguments: argparse.Namespace) -> None:
    from leakloc.pipeline import balance

    _report_on_record(arguments, balance)


def run_power(arguments: argparse.Namespace) -> None:
    from leakloc.pipeline import power

    _report_on_record(arguments, power)


def run_train(arguments: argparse.Namespace) -> None:
    from leakloc.pipeline import train_cnn
    from leakloc.pipeline.cnn.model import ARRAYS, MANIFEST, check_destination

    for name in (MANIFEST, ARRAYS):
        refuse_overwriting(Path(arguments.out, name), arguments.pipe)
    check_destination(Path(arguments.out))
    with progress_bar() as progress:
        model = train_cnn(arguments.pipe, size=arguments.size, seed=arguments.seed, progress=progress)
    model.save(arguments.out)
    description = model.describe()
    if arguments.json:
        print_json(description)
        return
    print(f"Saved the networks in {arguments.out}.")
    print("Mean position error on held-out simulated traces, in % of the length.")
    print("Rows: noise in training. Columns: background in the trace. Both in % of the smallest leak's echo.")
    print(" " * 6 + "".join(f"{level:7.0f}" for level in description["backgrounds_pct"]))
    for level in description["levels"]:
        print(f"{level['noise_pct']:6.0f}" + "".join(f"{error:7.2f}" for error in level["error_by_background_pct"]))


def _report_on_record(arguments: argparse.Namespace, method: Callable[..., "Finding"]) -> None:
    refuse_overwriting(arguments.plot, arguments.pipe, arguments.record, arguments.reference)
    options = {"reference": arguments.reference, "dayfirst": arguments.dayfirst}
    _report(arguments, lambda: method(arguments.pipe, arguments.record, **options))


def _report(arguments: argparse.Namespace, find: Callable[[], "Finding"]) -> None:
    from leakloc.files import picture_format

    if arguments.plot:
        picture_format(arguments.plot)
    finding = find()
    print_warnings(finding.warnings)
    if arguments.json:
        print_json(finding.to_dict())
    else:
        print(finding.summary())
        if finding.wave_speed_m_s is not None:
            print(f"The measured wave speed is {finding.wave_speed_m_s:.0f} m/s.")
        if finding.verdict == "no_leak" and (smallest := finding.details.get("smallest_visible_leak_lps")):
            print(f"A leak under about {smallest:.2g} L/s would not show.")
        if finding.verdict == "no_leak" and finding.method != "eemd" and "blind_zone_m" in finding.details:
            print(f"Within {finding.details['blind_zone_m']:.2g} m of the upstream end, only a large one would.")
    if arguments.plot:
        finding.save_plot(arguments.plot)
