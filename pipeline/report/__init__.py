def write_reports(run):
    return run.path / "report.html"
