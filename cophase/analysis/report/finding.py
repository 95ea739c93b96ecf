"""One thing that a report has to say."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    section: str  # of the page
    sentence: str
    advice: str = ""  # what to do, in words that can end the opening sentence
    command: str = ""  # for the user to run; the sentence leads up to it
    remark: str = ""  # on the command

    def __str__(self) -> str:
        if not self.command:
            return self.sentence
        remark = f", {self.remark}" if self.remark else ""
        return f"{self.sentence}: `{self.command}`{remark}"
