"""Lifetimes with a constant rate are a Poisson regression. This penalises one, and shares no code with Sojourn."""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.stats import t as student


def lifetimes(subjects, curve, seed):
    """(One row for each subject, the visits), with a log-rate of curve(z) and follow-up to 3."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(0, 10, subjects)
    time = rng.exponential(np.exp(-curve(z)))
    ends = pd.DataFrame({"id": range(subjects), "z": z, "t": time.clip(max=3), "died": 1 * (time < 3)})
    ends["state"] = np.where(time < 3, "dead", "alive")
    return ends, pd.concat([ends.assign(t=0.0, state="alive"), ends], ignore_index=True)


class PoissonSpline:
    """Its coefficients are the log-rates at the knots."""

    def __init__(self, ends, knots):
        self.basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        self.design, self.time, self.died = self.basis(ends["z"]), ends["t"].to_numpy(), ends["died"].to_numpy()
        nodes, weights = np.polynomial.legendre.leggauss(2)  # Exact, since the second derivative is straight.
        half = np.diff(knots)[:, None] / 2
        second = self.basis((np.array(knots)[:-1, None] + half * (1 + nodes)).ravel(), 2)
        self.roughness = second.T * (half * weights).ravel() @ second

    def log_likelihood(self, coefficients):
        log_rates = coefficients @ self.design.T
        return log_rates @ self.died - np.exp(log_rates) @ self.time

    def fit(self, smoothness):
        """(The coefficients, their covariance, the effective degrees of freedom)"""
        coefficients, penalty = np.full(len(self.roughness), -1.0), smoothness * self.roughness
        for _ in range(12):
            expected = np.exp(self.design @ coefficients) * self.time
            information = self.design.T * expected @ self.design
            covariance = np.linalg.inv(information + penalty)
            coefficients = coefficients + covariance @ ((self.died - expected) @ self.design - penalty @ coefficients)
        return coefficients, covariance, np.trace(covariance @ information)

    def log_marginal(self, smoothness):
        """Laplace's approximation."""
        coefficients, covariance, _ = self.fit(smoothness)
        prior = (len(coefficients) - 2) * np.log(smoothness) - smoothness * coefficients @ self.roughness @ coefficients
        return self.log_likelihood(coefficients) + (prior + np.linalg.slogdet(covariance)[1]) / 2

    def integrated(self, straight_chance):
        """(The posterior mean and covariance), when the amplitude is 0, or else half of Student's t(4)."""
        amplitudes = np.exp(np.linspace(-6, 3, 61))
        each = np.diag(np.linalg.inv(self.roughness[1:-1, 1:-1])).mean() / amplitudes**2
        log_weights = np.array([self.log_marginal(own) for own in each])
        prior = (1 - straight_chance) * np.diff(2 * student.cdf(np.exp(np.linspace(-6.075, 3.075, 62)), 4))
        prior[0] += straight_chance
        weights = np.exp(log_weights - log_weights.max()) * prior
        means, covariances, _ = map(np.array, zip(*map(self.fit, each), strict=True))
        spread = np.cov(means.T, aweights=weights, ddof=0)
        return np.average(means, 0, weights), np.average(covariances, 0, weights) + spread
