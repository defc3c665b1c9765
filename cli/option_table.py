"""A service's options as a table, which click can read and `quick_start` too."""

from collections.abc import Callable, Sequence
from typing import Any

from maxgossip.cli.failure import Failure
from maxgossip.cli.option_types import TEXT, OptionType

Options = dict[str, Any]  # by name


class Option:
    """It takes the keywords of `options.option`."""

    def __init__(self, flag: str, name: str = "", **keywords: Any) -> None:
        self.flag = flag
        self.name = name or flag.removeprefix("--").replace("-", "_")
        self.keywords = keywords
        self.type: OptionType = keywords.get("type", TEXT)
        self.is_flag: bool = keywords.get("is_flag", False)
        self.multiple: bool = keywords.get("multiple", False)

    @property
    def default(self) -> object:
        if "default" in self.keywords:
            return self.type.parse(str(self.keywords["default"]))
        return () if self.multiple else False if self.is_flag else None

    @property
    def example(self) -> object:
        return self.keywords.get("example", self.keywords.get("default"))


class ServiceCommand:
    """`start` gets the options that were given, and its docstring is the help.

    With `takes_words`, what follows the options is given as `words`.
    """

    def __init__(
        self, options: Sequence[Option], start: Callable[[Options], None], takes_words: bool = False
    ) -> None:
        self.options = options
        self.start = start
        self.takes_words = takes_words

    def run(self, given: Options) -> None:
        """The library's errors begin with the argument at fault; here that is an option."""
        try:
            self.start(given)
        except (ValueError, OSError) as error:
            argument, _, cause = (getattr(error, "strerror", None) or str(error)).partition(": ")
            for each in self.options:
                if argument in (each.name, each.name + "s"):  # `coordinator` sets `coordinators`
                    raise Failure(complaint(each.flag, cause, each.example), 2) from None
            raise


def defaults(options: Sequence[Option]) -> Options:
    return {each.name: each.default for each in options}


def variable(flag: str) -> str:
    return "MAXGOSSIP_" + flag.removeprefix("--").upper().replace("-", "_")


def complaint(flag: str, cause: str, example: object) -> str:
    """One line: the option, the cause and an example."""
    shown = flag if example is None else f"{flag} {example}"
    return f"{flag}: {' '.join(cause.split()).rstrip('.')}. Example: {shown}"
