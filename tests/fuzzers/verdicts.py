"""What every fuzzer demands of an answer, and of a refusal."""

import re


class WrongAnswer(AssertionError):
    """The product disagrees with what the fuzzer knows."""


def demand(is_right, complaint):
    if not is_right:
        raise WrongAnswer(complaint)


def check_refusal(error, places):
    """Each problem names one of the ``places``, and has a cause and a remedy, with nothing of Python's in them."""
    demand(error.problems, "a refusal with no problem")
    for problem in error.problems:
        demand(any(place in problem.place for place in places), f"no known place: {problem}")
        demand(problem.cause.endswith(".") and problem.remedy.strip(), f"no cause or no remedy: {problem}")
        demand(not re.search(r"Traceback|np\.\w+\(| object at 0x", str(problem)), f"Python's words: {problem}")
