"""An evaluator from a state's file."""

from typing import Any

from streambope.core.atomic import Path
from streambope.errors import StateError
from streambope.evaluator import Evaluator
from streambope.state.file import read_state


def restored(path: Path, /, **options: Any) -> Evaluator:
    """As `Evaluator.load`, with errors that name the file."""
    tree = read_state(path)
    try:
        return Evaluator.restore(tree, **options)
    except StateError as problem:
        raise StateError(f"{path}: {problem}") from problem
    except (LookupError, AttributeError) as problem:
        raise StateError(
            f"{path} is not an evaluator's state, or is one from another version of streambope."
        ) from problem
