"""Names that reach nothing. Most often one is misspelt, and the model runs on a default instead."""

from collections.abc import Sequence

from rbdo.errors import ProblemError
from rbdo.formulas.syntax import Node, canonical, parse
from rbdo.formulas.terms import STATISTICS
from rbdo.problem.problem import Problem


def unused_warnings(problem: Problem, statistics: Sequence[str] = ()) -> list[str]:
    """One for each design variable, fixed input or parameter that no response can depend on.

    A random input that nothing uses is refused.
    """
    if problem.model is None:
        return []
    stated = [*problem.objectives, *problem.subject_to, *problem.statistics, *statistics]
    trees = [parse(text) for text in stated if text]
    responses = {name for text in problem.responses.values() for name in parse(text).names()}
    anywhere = responses.union(*(tree.names() for tree in trees), problem.space.read_by_inputs)
    uncertain = responses.union(
        *(tree.names() for tree in trees if _has_statistic(tree)), problem.space.read_by_inputs
    )
    for name in problem.space.random:
        if name not in problem.arguments and canonical(name) not in anywhere:
            raise ProblemError(
                f"inputs.{name}: the model does not take it, and no formula uses it. "
                "Add it to the model's arguments, or remove it."
            )
    unused = [
        *(f"design.{n}" for n in problem.design if canonical(n) not in uncertain),
        *(f"inputs.{n}" for n in problem.inputs if canonical(n) not in anywhere),
        *(f"parameters.{n}" for n in problem.parameters if canonical(n) not in anywhere),
    ]
    return [
        f"{key} changes no response, since the model does not take it. If it should, name it in "
        "the model's signature, template or arguments, spelt the same."
        for key in unused
        if key.partition(".")[2] not in problem.arguments
    ]


def _has_statistic(tree: Node) -> bool:
    called = tree.kind == "call" and tree.value in (*STATISTICS, "std", "probability")
    return called or any(map(_has_statistic, tree.children))
