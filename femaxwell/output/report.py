"""Builds ``report.html`` from a run's files."""

from femaxwell.output.files import write_text
from femaxwell.output.folder import Folder


def write_report(folder: Folder) -> None:
    write_text(folder.report, "<!doctype html><title>femaxwell</title>\n")
