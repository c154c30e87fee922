"""`leakloc demo`."""

import argparse

from leakloc.cli.common import Commands, progress_bar


def register(commands: Commands) -> None:
    parser = commands.add_parser("demo", help="train on the bundled network and locate a sample leak")
    parser.add_argument("--out", metavar="DIR", help="keep the model in this folder")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.train import train_bundled
    from leakloc.bundled import BUNDLED_NAME, bundled_file
    from leakloc.cli.locate import result_text
    from leakloc.cli.train import training_summary

    with progress_bar() as progress:
        model = train_bundled(progress)
        progress("Measuring it on held-out leaks", 0, 1)
        report = model.report()
    if arguments.out:
        model.save(arguments.out)
    readings = bundled_file(f"{BUNDLED_NAME}-readings.csv")
    (result,) = model.locate(readings)
    print("A made-up housing estate, with simulated readings.", training_summary(model.describe(), False), sep="\n")
    print(f"\n{report.to_text().rstrip()}\n\nThe leak in {readings.name}\n{result_text(result)}")
    print("\nNext: `leakloc serve` shows it on a map, and `leakloc train --help` starts on your own network.")
