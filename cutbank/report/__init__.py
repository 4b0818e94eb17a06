"""Pictures of what a project has stored, and the HTML page that holds them all.

`read_contents` gathers the values, each function of `cutbank.report.plots` draws one picture from them, and
`write_report` writes the page.
"""

from cutbank.report.contents import Contents
from cutbank.report.page import check_destination, write_report
from cutbank.report.sources import read_contents

__all__ = ["Contents", "check_destination", "read_contents", "write_report"]
