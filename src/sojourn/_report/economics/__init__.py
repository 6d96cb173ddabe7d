"""The report, the workbook and the figures of an economic evaluation."""
