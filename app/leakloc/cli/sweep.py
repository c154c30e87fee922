"""`leakloc sweep`."""

import argparse
from pathlib import Path

from leakloc.cli.common import Commands, add_network_options, number_range, print_warnings, progress_bar


def register(commands: Commands) -> None:
    parser = commands.add_parser("sweep", help="write the labelled data set of an emitter sweep")
    add_network_options(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="a .csv, .csv.gz, .xlsx or .npz file")
    parser.add_argument("--emitters", type=number_range, metavar="MIN:MAX", help="L/s per m^0.5 (default: 0.0005:0.01)")
    parser.add_argument("--sizes", type=int, metavar="N", help="emitters across that range (default: 20)")
    parser.add_argument("--spacing", type=float, dest="spacing_m", metavar="M", help="between leak points (default: 4)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.sweep import sweep
    from leakloc.api.sweep_files import check_destination, write_dataset
    from leakloc.files import refuse_overwriting
    from leakloc.hydraulics.epanet.sweeps import Tally

    out = Path(arguments.out)
    refuse_overwriting(out, arguments.network, arguments.sensors)
    check_destination(out)
    names = ("sensors", "emitters", "sizes", "spacing_m", "scheduler")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    with progress_bar() as progress:
        table = sweep(arguments.network, progress=progress, **options)
        write_dataset(table, out, progress)
    print_warnings(table.attrs["warnings"])
    print(f"{Tally(**table.attrs['scenarios'])}.\nSaved in {out}")
