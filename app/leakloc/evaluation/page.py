"""The report as one HTML page."""

from leakloc.evaluation import plots, wording
from leakloc.hydraulics.network import Network
from leakloc.reporting.pages import render


def render_page(figures: wording.Figures, network: Network) -> str:
    return render("evaluation/page.html", figures=figures, network=network, wording=wording, plots=plots)
