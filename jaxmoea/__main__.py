"""The command line: `python -m jaxmoea report run.npz report.html`."""

import argparse

from jaxmoea.report.page import report


def main() -> None:
    """Run the command that was given."""
    parser = argparse.ArgumentParser("python -m jaxmoea")
    command = parser.add_subparsers(required=True).add_parser("report", help="write a web page about a run")
    command.add_argument("source", help="a checkpoint, also of a run that is going on; or a saved result or optimiser")
    command.add_argument("path", nargs="?", default="report.html", help="the file to write; report.html by default")
    options = parser.parse_args()
    try:
        print(f"The report is in {report(options.source, options.path)}")
    except (OSError, ValueError, ImportError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
