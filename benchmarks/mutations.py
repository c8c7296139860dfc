"""Break each step of each paper in turn, and report any that its tests do not notice: python -m benchmarks.mutations

Each mutant runs in a forked process, in which the changed function's code is swapped. No file is touched.
"""

import ast
import importlib
import os
import sys
import types
from pathlib import Path

import pytest

from benchmarks.mutants import MUTANTS, Mutant

_PYTEST = ["-x", "-q", "--tb=no", "-p", "no:cacheprovider"]


def _functions(source: str) -> dict[tuple[str, ...], str]:
    found = {}
    for node in ast.parse(source).body:
        path, members = ((node.name,), node.body) if isinstance(node, ast.ClassDef) else ((), [node])
        found |= {(*path, each.name): ast.unparse(each) for each in members if isinstance(each, ast.FunctionDef)}
    return found


def apply(mutant: Mutant) -> None:
    module = importlib.import_module(f"cloudstac.{mutant.module}")
    source = Path(module.__file__).read_text()
    if source.count(mutant.old) != 1:
        raise LookupError(f"{mutant.module} holds {mutant.old!r} {source.count(mutant.old)} times")
    before, after = _functions(source), _functions(source.replace(mutant.old, mutant.new))
    (path,) = (path for path in before if before[path] != after[path])
    definition = ast.parse(after[path]).body[0]
    definition.decorator_list = []
    made: dict[str, types.FunctionType] = {}
    exec(compile(ast.Module([definition], []), "<mutant>", "exec"), vars(module), made)
    owner = module if len(path) == 1 else getattr(module, path[0])
    original = getattr(owner, path[-1])
    original = getattr(original, "__func__", original)  # of a class method
    if isinstance(original, types.FunctionType):
        original.__code__ = made[path[-1]].__code__  # other modules have imported it by name
    else:  # a kernel, which its callers reach through its module
        import numba

        setattr(owner, path[-1], numba.njit(error_model="numpy")(made[path[-1]]))


def run(tests: list[str], mutant: Mutant | None) -> int:
    sys.stdout.flush()
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    status = pytest.ExitCode.INTERNAL_ERROR
    try:
        if mutant:
            apply(mutant)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        status = pytest.main([*_PYTEST, *tests, "-p", "benchmarks.mutations"])
    except Exception as error:
        print(error, file=sys.stderr)
    finally:
        os._exit(status)


def pytest_runtest_makereport(call: pytest.CallInfo) -> None:
    """A mutant that merely crashes shows nothing about the test."""
    if call.excinfo and not call.excinfo.errisinstance(AssertionError | pytest.fail.Exception | pytest.skip.Exception):
        print(f"not an assertion: {call.excinfo.exconly()[:200]}", file=sys.stderr)
        os._exit(pytest.ExitCode.INTERNAL_ERROR)


def main(words: list[str]) -> int:
    chosen = [mutant for mutant in MUTANTS if not words or any(word in mutant.step for word in words)]
    # Unbroken, in this process, which also loads the kernels once for all the children.
    if pytest.main([*_PYTEST, *dict.fromkeys(test for mutant in chosen for test in mutant.tests)]):
        print("the tests fail without any mutation")
        return 1
    verdicts = {pytest.ExitCode.OK: "SURVIVED", pytest.ExitCode.TESTS_FAILED: "caught"}
    caught = 0
    for mutant in chosen:
        verdict = verdicts.get(run(list(mutant.tests), mutant), "INVALID")
        caught += verdict == "caught"
        print(f"{verdict:9}{mutant.step}")
    print(f"{caught} of {len(chosen)} caught")
    return int(caught < len(chosen))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
