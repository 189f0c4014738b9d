"""Whether Markov chains have converged. Chains are arrays of chains by steps by variables."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from spanwatch.core.arrays import FloatArray

R_HAT_LIMIT = 1.05
FEWEST_EFFECTIVE = 100.0
GEWEKE_LEVEL = 1e-4  # the chance that a stationary run fails Geweke's test in any variable


@dataclass(frozen=True, eq=False)
class Convergence:
    """One value for each variable."""

    r_hat: FloatArray
    effective_samples: FloatArray
    geweke_z: FloatArray

    def problems(self) -> tuple[str, ...]:
        """Say in words what speaks against convergence."""
        z_limit = -special.ndtri(GEWEKE_LEVEL / (2 * len(self.geweke_z)))
        r_hat, effective, z = self.r_hat.max(), self.effective_samples.min(), np.abs(self.geweke_z).max()
        checks = (
            (r_hat <= R_HAT_LIMIT, f"the chains disagree (R-hat {r_hat:.2f}, above {R_HAT_LIMIT})"),
            (effective >= FEWEST_EFFECTIVE, f"only {effective:.0f} samples are effectively independent"),
            (z <= z_limit, f"the chains still drift (Geweke z {z:.1f})"),
        )
        return tuple(problem for passed, problem in checks if not passed)

    @property
    def converged(self) -> bool:
        return not self.problems()


def diagnose(chains: FloatArray) -> Convergence:
    return Convergence(r_hat(chains), effective_samples(chains), geweke_z(chains))


def r_hat(chains: FloatArray) -> FloatArray:
    """Split R-hat of the ranks and of the ranked distances from the median (Vehtari et al. 2021)."""
    folded = np.abs(chains - np.median(chains, axis=(0, 1)))
    ratios = []
    for values in (chains, folded):
        within, total = _variances(_halves(_normal_scores(values)))
        ratios.append(np.divide(total, within, out=np.full_like(total, np.inf), where=within > 1e-20))
    return np.asarray(np.sqrt(np.maximum(*ratios)))


def effective_samples(chains: FloatArray) -> FloatArray:
    """N / (1 + 2 sum of autocorrelations) over all chains, cut by Geyer's initial monotone sequence."""
    halves = _halves(chains)
    count, steps, _ = halves.shape
    within, total = _variances(halves)
    size = fft.next_fast_len(2 * steps)
    spectrum = fft.rfft(halves - halves.mean(axis=1, keepdims=True), size, axis=1)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), size, axis=0)[:steps] / steps
    correlation = 1 - (within - covariance) / np.maximum(total, 1e-300)
    correlation[0] = 1.0
    pairs = correlation[: steps // 2 * 2].reshape(steps // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return np.asarray(count * steps / np.maximum(time, 1.0))


def geweke_z(chains: FloatArray) -> FloatArray:
    """The mean of the chains' first tenth less that of their last half, in standard errors (Geweke 1992)."""
    steps = chains.shape[1]
    first, last = chains[:, : max(steps // 10, 4)], chains[:, steps // 2 :]
    variance = sum(part.var(axis=(0, 1)) / effective_samples(part) for part in (first, last))
    return np.asarray((first.mean(axis=(0, 1)) - last.mean(axis=(0, 1))) / np.sqrt(variance + 1e-300))


def _halves(chains: FloatArray) -> FloatArray:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _variances(chains: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the variance within chains, and its estimate with the spread between them."""
    steps = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (steps - 1) / steps + chains.mean(axis=1).var(axis=0, ddof=1)


def _normal_scores(chains: FloatArray) -> FloatArray:
    scores = np.empty_like(chains)
    for variable in range(chains.shape[2]):
        # A rejected step repeats a value, so ties are the rule and share their mean rank.
        _, which, counts = np.unique(chains[..., variable], return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        scores[..., variable] = special.ndtri((ranks - 0.375) / (which.size + 0.25))[which]
    return scores
