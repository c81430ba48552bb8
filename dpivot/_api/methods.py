"""What the help texts say of the methods. It loads neither NumPy nor Dask."""

from dpivot._choices import METHODS
from dpivot._relabel import methods

SUMMARIES = {name: METHODS[name].summary for name in methods.METHOD_NAMES}


def methods_taking(option: str) -> str:
    return ", ".join(methods.methods_taking(option))
