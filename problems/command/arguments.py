"""The command ``mixfem``."""

import argparse
import json
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import fem
from estimators import Evolution, History
from estimators.internal import telling_of_compiling
from problems import examples
from problems.command import console, report, user_file
from problems.command.key import key

_PASSED_ON = (
    "refine",
    "levels",
    "max_dofs",
    "tolerance",
    "estimator",
    "marking",
    "fraction",
    "method",
    "solver",
    "quadrature",
    "output",
    "resume",
    "end",
    "step",
    "accuracy",
)


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        number = json.loads(value)
    except ValueError:
        number = None
    if not isinstance(number, int | float) or name in ("name", "mesh"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a parameter's NAME=NUMBER")
    return name.replace("-", "_"), number


def _count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tags", action="append", metavar="FILE", help="a further file of tags for the mesh")
    parser.add_argument("--curved", action="store_true", help="keep the file's cells of higher order")
    parser.add_argument("--periodic", action="store_true", help="join the sides that the file links")


def _read(file: str | None, arguments: argparse.Namespace) -> fem.Mesh | None:
    options = {name: value for name in ("tags", "curved", "periodic") if (value := getattr(arguments, name))}
    if file is None and options:
        raise fem.InputError(f"--{next(iter(options))} tells how to read a mesh file. Give one with --mesh.")
    return None if file is None else fem.read_mesh(file, **options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mixfem", description="Adaptive mixed finite elements for coupled flow.")
    parser.add_argument("--version", action="version", version=f"mixfem {fem.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the examples").set_defaults(action=_list)

    mesh = commands.add_parser("mesh", help="check a mesh file and describe it")
    mesh.set_defaults(action=_mesh)
    mesh.add_argument("file")
    _add_reading_options(mesh)
    mesh.add_argument("--format", choices=["table", "json"], default="table")

    run = commands.add_parser("run", help="run an example and print its convergence table", allow_abbrev=False)
    run.set_defaults(action=_run)
    run.add_argument(
        "example", metavar="MODEL/EXAMPLE|FILE.py", help="see `mixfem list`; or a file that defines `example`"
    )
    run.add_argument("--order", type=int, metavar="K", help="the polynomial order k")
    run.add_argument("--dim", type=int, choices=[2, 3], help="for the examples that exist in both")
    start = run.add_mutually_exclusive_group()
    start.add_argument("--mesh", metavar="FILE", help="start from this mesh")
    start.add_argument("--divisions", type=int, metavar="N", help="start from N boxes a side")
    _add_reading_options(run)
    run.add_argument(
        "--set", type=_setting, action="append", default=[], metavar="NAME=VALUE", help="a parameter of the example"
    )
    run.add_argument("--refine", choices=["adaptive", "uniform"])
    run.add_argument("--levels", type=int, metavar="N", help="stop after N solves, or N steps in time")
    run.add_argument("--max-dofs", type=_count, metavar="N", help="stop before a level with more dofs")
    run.add_argument("--tolerance", type=float, metavar="T", help="the error to stop at, or that of a step in time")
    run.add_argument("--end", type=float, metavar="T", help="the last time, for an example in time")
    run.add_argument("--step", type=float, metavar="DT", help="a fixed step in time")
    run.add_argument("--accuracy", type=float, metavar="A", help="the relative error allowed in a whole run in time")
    run.add_argument("--estimator", metavar="NAME", help="helmholtz, direct or direct-half, as the model has them")
    run.add_argument("--marking", metavar="NAME", help="doerfler, maximum, mean or equidistribution")
    run.add_argument("--fraction", type=float, metavar="THETA", help="the marking rule's parameter")
    run.add_argument("--method", choices=["newton", "picard"])
    run.add_argument("--solver", choices=fem.SOLVERS, help="the linear solver")
    run.add_argument(
        "--quadrature", type=int, metavar="DEGREE", help="the least degree for forms, errors and estimators"
    )
    run.add_argument("--format", choices=list(report.FORMATS), default="table")
    run.add_argument("--rates", choices=["dofs", "h"], default="dofs", help="what the printed table's rates are in")
    run.add_argument("--output", type=Path, metavar="DIR", help="store the levels, tables, plots and ParaView files")
    run.add_argument("--resume", action="store_true", help="go on from the levels that DIR holds")
    return parser


def _list(arguments: argparse.Namespace) -> None:
    known = examples.names()
    for name, summary in known.items():
        console.show(f"{name.ljust(max(map(len, known)))}  {summary}")


def _mesh(arguments: argparse.Namespace) -> None:
    mesh = _read(arguments.file, arguments)
    assert mesh
    facts = {
        "dim": mesh.dim,
        "cells": len(mesh.cells),
        "vertices": len(mesh.points),
        "measure": float(mesh.cell_measures.sum()),
        "boundary_measure": float(mesh.facet_measures[mesh.boundary_facets].sum()),
        "facet_tags": {tag: len(facets) for tag, facets in mesh.facet_tags.items()},
        "cell_tags": {tag: len(cells) for tag, cells in mesh.cell_tags.items()},
    }
    if arguments.format == "json":
        console.show(json.dumps(facts, indent=1))
        return
    for name, fact in facts.items():
        if isinstance(fact, dict):
            text = ", ".join(f"{tag!r} ({count})" for tag, count in fact.items()) or "none"
        else:
            text = f"{fact:.10g}"
        console.show(f"{name.replace('_', ' '):17} {text}")


def _announce(history: History, output: Path | None) -> None:
    """Write a line on the last level to standard error, and the level's files."""
    level = history[-1]
    console.tell(
        f"level {len(history)}: {level.dofs} dofs, {level.iterations} iterations, "
        f"estimated error {level.estimators[history.estimator]:.3e}, {sum(level.seconds.values()):.1f} s"
    )
    if output:
        report.write_level(history, output)


def _run(arguments: argparse.Namespace) -> None:
    if user_file.is_file(arguments.example):
        with user_file.running(path := Path(arguments.example)):
            _run_example(arguments, partial(examples.built, path.stem, user_file.builder(path)))
    else:
        _run_example(arguments, partial(examples.get, arguments.example))


def _run_example(arguments: argparse.Namespace, build: Callable[..., examples.Example]) -> None:
    mesh = _read(arguments.mesh, arguments)
    chosen = {"dim": arguments.dim, "divisions": arguments.divisions, "mesh": mesh} | dict(arguments.set)
    example = build(**chosen)
    options = {name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None}
    history, for_people = None, arguments.format == "table"
    try:
        if example.study:
            options.pop("output", None)  # a study has no levels to store
        elif "end" not in example.options:
            options["on_level"] = partial(_announce, output=arguments.output)
        with telling_of_compiling(for_people):
            history = example.run(arguments.order, **options)
    except BaseException as error:
        history = getattr(error, "history", getattr(error, "best", None))
        raise
    finally:
        if history:
            console.show(report.table(history, arguments.format, arguments.rates), end="")
            if isinstance(history, Evolution) and for_people:
                console.show(report.peaks(history), end="")
            if for_people and (lines := key(history, arguments.rates, example.meanings)):
                console.tell(lines)
            if arguments.output:
                report.write_all(history, arguments.output)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 1 after a failed solve, 2 after bad input, and 130 after Ctrl-C."""
    try:
        arguments = _parser().parse_args(argv)
    finally:
        console.show("", end="")  # flushes the text of --help
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.tell(f"mixfem: warning: {message}")
            arguments.action(arguments)
    except (fem.InputError, OSError) as error:
        return _fail(str(error), 2)
    except fem.SolveError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("The machine ran out of memory. Lower --max-dofs, --divisions or --order.", 1)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    return 0


def _fail(message: str, status: int) -> int:
    console.tell(f"mixfem: {message}")
    return status
