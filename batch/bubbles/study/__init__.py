"""The `test` command's work: from a file's series to verdicts, a JSON document and a report."""

from bubblewatch.batch.bubbles.study.analysis import Study, StudyPlan, run_study
from bubblewatch.batch.bubbles.study.document import document
from bubblewatch.batch.bubbles.study.preparation import Preparation
from bubblewatch.batch.bubbles.study.report import summarise

__all__ = ["Preparation", "Study", "StudyPlan", "document", "run_study", "summarise"]
