"""Prove that `brainshift demo` runs from what we hand over, each time in a clean environment outside the checkout.

    python Testing/handover.py [wheel] [git] [oldest] [newest] [--python PATH]

wheel   A wheel built from the last commit. The installation is made read-only, and two demos start at once on a cold
        kernel cache.
git     `pip install git+file://...` of this repository.
oldest  The wheel with the lowest version of each dependency that pyproject.toml allows; also every method and a batch.
newest  The same with the newest. Give the newest Python that is claimed with --python.

It needs git and a package index, and takes some minutes for each.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WAYS = ("wheel", "git", "oldest", "newest")


class Environment:
    """A new virtual environment, with a kernel cache of its own."""

    def __init__(self, folder, python):
        folder.mkdir()
        self.folder = folder
        self.variables = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
        self.variables |= {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(folder / "cache")}
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        self.programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")

    def start(self, program, *arguments):
        command = [self.programs / program, *map(str, arguments)]
        return subprocess.Popen(command, cwd=self.folder, env=self.variables, stdout=subprocess.PIPE, text=True)

    def run(self, program, *arguments):
        return output_of(self.start(program, *arguments))

    def install(self, *requirements):
        self.run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements)

    def set_writable(self, writable):
        for package in (self.folder / "venv").rglob("site-packages/brainshift"):
            for path in [package, *package.rglob("*")]:
                path.chmod(0o755 if writable else 0o555)


def output_of(process):
    text = process.communicate()[0]
    if process.returncode:
        sys.exit(f"{text}\nFailed with status {process.returncode}: {' '.join(map(str, process.args))}")
    return text


def check_demo(text, folder):
    errors = re.findall(r"([\d.]+) mm before, ([\d.]+) mm after", text)
    if not errors or any(float(after) > float(before) / 2 for before, after in errors):
        sys.exit(f"{text}\nThe demo did not halve the error.")
    if not (folder / "report.html").is_file():
        sys.exit(f"The demo wrote no report in {folder}.")
    print("  demo:", ", ".join(f"{before} to {after} mm" for before, after in errors), flush=True)


def build_wheel(scratch):
    """From a clone, so that no file counts which was never committed."""
    subprocess.run(["git", "clone", "--quiet", ROOT, scratch / "clone"], check=True)
    builder = Environment(scratch / "builder", sys.executable)
    builder.run("python", "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, scratch / "clone")
    return next(scratch.glob("brainshift-*.whl"))


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    return [line.replace(">=", "==") for line in (*project["dependencies"], *extras["dicom"], *extras["cohort"])]


def from_wheel(environment, wheel):
    environment.install(wheel)
    environment.set_writable(False)
    try:
        demos = {name: environment.start("brainshift", "demo", "-o", name, "--progress", "none") for name in "ab"}
        for name, demo in demos.items():
            check_demo(output_of(demo), environment.folder / name)
    finally:
        environment.set_writable(True)
    if len({(environment.folder / name / "field.nrrd").read_bytes() for name in demos}) != 1:
        sys.exit("Two demos at once gave different fields.")


def from_git(environment):
    environment.install(f"git+{ROOT.as_uri()}")
    check_demo(environment.run("brainshift", "demo", "--progress", "none"), environment.folder / "brainshift-demo")


def with_versions(environment, wheel, pins):
    environment.install(f"{wheel}[dicom,cohort]", *pins)
    print("  " + " ".join(environment.run("python", "-m", "pip", "freeze", "--exclude", "brainshift").split()))
    check_demo(environment.run("brainshift", "demo", "--progress", "none"), environment.folder / "brainshift-demo")
    print("  " + environment.run("brainshift", "compile", "--progress", "none").strip())
    (environment.folder / "pairs.csv").write_text(
        "fixed,moving\nbrainshift-demo/fixed.nrrd,brainshift-demo/moving.nrrd"
    )
    print(
        "  " + environment.run("brainshift", "batch", "pairs.csv", "-o", "cohort", "--progress", "none").split("\n")[0]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ways", nargs="*", metavar="WAY", help="default: all four")
    parser.add_argument("--python", default=sys.executable, help="the interpreter for the clean environments")
    options = parser.parse_args()
    if unknown := set(options.ways) - set(WAYS):
        parser.error(f"choose among {', '.join(WAYS)}, not {', '.join(unknown)}")
    with tempfile.TemporaryDirectory(prefix="brainshift-handover-") as name:
        wheel = build_wheel(Path(name))
        for way in options.ways or WAYS:
            print(way, flush=True)
            environment = Environment(Path(name) / way, options.python)
            if way == "wheel":
                from_wheel(environment, wheel)
            elif way == "git":
                from_git(environment)
            else:
                with_versions(environment, wheel, lowest_versions() if way == "oldest" else [])
    print("All passed.")


if __name__ == "__main__":
    main()
