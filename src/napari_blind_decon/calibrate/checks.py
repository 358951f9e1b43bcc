"""The channel of a PSF that was not learnt from this movie, and is only checked against it."""

from __future__ import annotations

from dataclasses import replace

from ..model.calibration import Channel, Quality
from ..model.psf import Psf
from ..model.variation import local_distance
from ..preprocess.view import View
from ..progress import Progress
from .depth.estimate import DepthEstimate, check_stack
from .evidence import Evidence
from .field import local_average
from .judging import with_verdict
from .measurements import variation_of, with_blinking, with_refit
from .observed import Observed
from .over_time import FocusOverTime
from .refit import refit_psf
from .sampling import SAMPLE_PIXELS


def checked_flat(psf: Psf, view: View, progress: Progress, *, learn: bool, shaped: Psf | None = None) -> Channel:
    """Return the channel of a supplied 2D PSF, which is kept as it is and checked against the movie.

    Molecules are fitted with the `shaped` one that came with it. Without that, they may `learn` the shapes it lacks.
    """
    seen, model = Observed.of(view, SAMPLE_PIXELS[0], progress), shaped or psf
    refit = refit_psf([model], seen.anchor, seen.sample, view.camera(progress), progress, learn=learn and not shaped)
    evidence = with_refit(with_blinking(Evidence(), seen.sample, view.recorded), refit, seen.anchor)
    if update := refit.update:
        learnt, average = refit.shaped_and_average()
        if shaped is None and learnt.shape_count:
            model = update.psf
        evidence = replace(evidence, spectrum=seen.spectrum.mismatch(psf), supplied_change=local_distance(average, psf))
    channel = Channel(
        psf,
        model,
        refit.likelihood,
        view.window,
        noise_to_signal=seen.regularisation(psf),
        quality=Quality(variation=variation_of(psf, model)),
    )
    over_time = FocusOverTime.of(update.fitted) if update else None
    return with_verdict(channel, view, evidence, seen.sample.blank_frames, over_time)


def checked_in_depth(psf: Psf, view: View, progress: Progress) -> tuple[Channel, DepthEstimate | None]:
    """Return the channel of a supplied 3D PSF, averaged over this movie's depths, and the evidence on its z."""
    seen = Observed.of(view, SAMPLE_PIXELS[0], progress)
    depth, likelihood = check_stack(psf, seen.sample, view.camera(progress), progress)
    average, evidence = local_average(depth.psf if depth else psf), Evidence(molecules=0)
    average = average if psf.has_lobes else average.centred()
    if depth is not None:
        fit = depth.evidence
        evidence = Evidence(molecules=fit.spots, supplied_change=fit.misfit, refit_noise=fit.noise, haze=fit.haze)
        evidence = replace(evidence, lobed=psf.has_lobes or None)
        evidence = with_blinking(evidence, seen.sample, view.recorded)
    channel = Channel(average, average, likelihood, view.window, noise_to_signal=seen.regularisation(average))
    return with_verdict(channel, view, evidence, seen.sample.blank_frames), depth


def with_likelihood(channel: Channel, view: View, progress: Progress) -> Channel:
    """Return a channel with which molecules can be fitted, also where its PSF was found without fitting any."""
    if channel.likelihood is not None:
        return channel
    seen, psf = Observed.of(view, SAMPLE_PIXELS[0], progress), channel.average.compact()
    likelihood = refit_psf([psf], seen.anchor, seen.sample, view.camera(progress), progress, learn=False).likelihood
    return replace(channel, shaped=channel.shaped.compact(), likelihood=likelihood)
