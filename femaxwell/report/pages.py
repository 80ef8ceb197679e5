"""Picks a folder's page. Matplotlib loads only when one is drawn."""

import os

from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_spectra import holds_spectra


def write_page(folder: Folder) -> None:
    """Build report.html from the files of a run, a spectrum or a study."""
    if os.path.exists(folder.study_summary):  # noqa: PTH110  (never raises)
        from femaxwell.report.study_page import write_report
    elif holds_spectra(folder):
        from femaxwell.report.spectrum_page import write_report
    else:
        from femaxwell.report.run_page import write_report
    write_report(folder)
