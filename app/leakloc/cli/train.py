"""`leakloc train`."""

import argparse
from pathlib import Path
from typing import Any

from leakloc.cli.common import (
    Commands,
    add_files,
    add_json_option,
    add_network_options,
    add_reading_options,
    number_range,
    print_json,
    print_warnings,
    progress_bar,
)


def register(commands: Commands) -> None:
    parser = commands.add_parser("train", help="learn to find leaks in a network")
    add_network_options(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="the model's folder")
    add_files(parser, "--reference", "readings from a time without the leak")
    parser.add_argument(
        "--survey", metavar="FILE", help="what `survey --json` printed: its leaks and shut valves are kept"
    )
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--leak-lps", type=number_range, metavar="MIN:MAX", help="leaks to look for, in L/s")
    sizes.add_argument("--emitters", type=number_range, metavar="MIN:MAX", help="the same, in L/s per m^0.5")
    parser.add_argument("--exact", action="store_true", help="readings will come from this very model at time zero")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same model")
    parser.add_argument("--crs", metavar="CRS", help="the coordinate system of the map, such as EPSG:27700")
    add_reading_options(parser, timezone=True)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.train import train
    from leakloc.files import refuse_overwriting
    from leakloc.storage.model_folder import check_destination

    folder = Path(arguments.out)
    check_destination(folder)
    refuse_overwriting(folder, arguments.network, arguments.sensors, arguments.reference, arguments.survey)
    names = ["sensors", "reference", "leak_lps", "emitters", "exact", "seed", "scheduler"]
    names += ["dayfirst", "columns", "timezone", "crs", "survey"]
    with progress_bar() as progress:
        model = train(arguments.network, progress=progress, **{name: getattr(arguments, name) for name in names})
    model.save(folder)
    about = model.describe() | {"name": folder.resolve().name}
    print_warnings(about["notes"])
    if arguments.json:
        print_json(about)
    else:
        print(
            training_summary(about, chosen=not (arguments.leak_lps or arguments.emitters)),
            f"Saved in {folder}",
            sep="\n",
        )


def training_summary(about: dict[str, Any], chosen: bool) -> str:
    from leakloc.hydraulics.epanet.sweeps import Tally

    low, high = about["leak_lps"]
    lines = [
        f"Trained on {about['network']}: {about['pipes']:,} pipes, {len(about['sensors']):,} sensors, "
        f"version {about['version']}.",
        f"Leak range: {low:g} to {high:g} L/s" + (", chosen for you; --leak-lps sets another." if chosen else "."),
        f"Sweep: {Tally(**about['scenarios'])}.",
    ]
    if about["old_leaks"]:
        old = ", ".join(f"{leak['pipe']} ({leak['flow_lps']:.2g} L/s)" for leak in about["old_leaks"])
        lines.append(f"Old leaks, taken as running: {old}.")
    if about["shut_pipes"]:
        lines.append(f"Taken as shut: {', '.join(about['shut_pipes'])}.")
    if about["timezone"]:
        lines.append(f"Time zone: {about['timezone']}.")
    return "\n".join(lines)
