"""What a master sees of a study. Each relaxation is one file, with the reason why it is one.

They are all used alike: see less, price the master's plan, and see more where its prices say so.
"""

from typing import Protocol

from tesp_linopy.study import Study


class Relaxation(Protocol):
    def merged(self, study: Study) -> Study:
        """A smaller study, in which no plan costs more than it does in this one."""
