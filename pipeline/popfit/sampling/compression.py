"""From thousands of pixels to the few dozen numbers through which they depend on the parameters.

1. The templates are reduced to the combinations that the data can tell apart.
2. Each is multiplied by the shape of each node of the dust, which makes the model linear in known products.
3. All rows are whitened against the model's own error, and against every term with a Gaussian prior, which
   integrates those out exactly.
4. A pivoted Cholesky factor of their products keeps the directions in which the model can move.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from popfit.sampling.components import Components, paired
from popfit.sampling.dust_nodes import DustNodes
from popfit.sampling.linear_model import LinearModel, Term
from popfit.sampling.model_error import PixelErrors, estimate_errors
from popfit.support.numerics.arrays import Floats, Indices

_LOST_IN_DIRECTIONS = 0.25  # how far what is dropped could move the model, in errors


class IntegratedTerms(NamedTuple):
    """Those with Gaussian priors. Given the rest of a draw they are Gaussian too."""

    terms: list[Term]
    factor: Floats  # Cholesky's, of their precision in widths of their priors; they follow the lines' rows
    response: Floats  # its inverse, times their products with the model's rows and then the data

    def draw(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Term × draw."""
        count = len(self.terms)
        own = self.response[len(self.response) - count :]
        pulls = own[:, -1:] - own[:, :-1] @ coefficients.T + rng.standard_normal((count, len(coefficients)))
        reduced = np.linalg.solve(
            self.factor[len(self.factor) - count :, len(self.factor) - count :].T, pulls
        )
        return np.array([term.prior.mean + term.prior.sigma * row for term, row in zip(self.terms, reduced)])  # noqa: B905


class Compressed(NamedTuple):
    components: Components
    nodes: DustNodes
    pairs: Indices  # pair × (component, shape)
    sampled: list[Term]
    rows: Floats  # of the pairs and then the sampled terms, along the directions that are kept
    data: Floats
    integrated: IntegratedTerms
    errors: PixelErrors
    total_snr: float  # the length of the whitened best fit
    best_chi2: float  # of the best fit, with the model's error


def _is_gaussian(term: Term) -> bool:
    prior = term.prior
    return (
        prior.distribution == "normal"
        and not term.breadth
        and math.isinf(prior.low)
        and math.isinf(prior.high)
    )


def _directions(gram: Floats) -> tuple[Floats, Indices]:
    """Give short rows with these products, of which the last is the data; and the order that is a triangle.

    A last direction holds what no row can fit, so what is dropped changes χ² only in the second order.
    """
    root, order, rank, _ = lapack.dpstrf(gram[:-1, :-1], tol=_LOST_IN_DIRECTIONS**2)
    order, root = order - 1, np.triu(root[:rank])
    rows = np.zeros((len(gram), rank + 1))
    rows[order, :rank] = root.T
    rows[-1, :rank] = fitted = solve_triangular(root[:, :rank], gram[order[:rank], -1], trans="T")
    dropped = order[rank:]
    rows[-1, -1] = math.sqrt(max(gram[-1, -1] - fitted @ fitted, _LOST_IN_DIRECTIONS**2))
    rows[dropped, -1] = (gram[dropped, -1] - rows[dropped, :rank] @ fitted) / rows[-1, -1]
    return rows, order


def compress(linear: LinearModel) -> Compressed:
    problem = linear.problem
    errors = estimate_errors(
        problem, linear.best_row[: problem.weight.size], linear.posterior.prior_of("model_error")
    )
    whitened = np.array([linear.best_row, problem.all_data - linear.best_row]).T
    errors.whiten(whitened)
    total_snr, misfit = np.linalg.norm(whitened, axis=0).tolist()
    components, nodes, pairs, of_pairs = paired(linear, total_snr)

    terms, of_lines, data = linear.terms()
    data = problem.all_data - data
    integrated = [term for term in terms if _is_gaussian(term)]
    sampled = [term for term in terms if not _is_gaussian(term)]
    for term in integrated:
        data -= (term.prior.mean - term.reference) * term.row
    # A sampled term is scaled to make all the light, as the pairs are.
    widths = np.array([linear.best_length / (np.linalg.norm(term.row) or 1.0) for term in sampled])
    n_free = len(of_lines) + len(integrated)
    rows = np.concatenate(
        [
            of_lines,
            *(term.prior.sigma * term.row[None] for term in integrated),
            of_pairs,
            *(width * term.row[None] for term, width in zip(sampled, widths, strict=True)),
            data[None],
        ]
    )
    errors.whiten(rows.T)
    gram = rows @ rows.T
    factor = np.linalg.cholesky(gram[:n_free, :n_free] + np.eye(n_free))
    response = solve_triangular(factor, gram[:n_free, n_free:], lower=True) if n_free else gram[:0]
    rows, order = _directions(gram[n_free:, n_free:] - response.T @ response)
    rows[len(pairs) : -1] /= widths[:, None]
    response[:, len(pairs) : -1] /= widths

    order = order[order < len(pairs)]  # a triangle takes the kernels half the time
    rows[: order.size], response[:, : order.size] = rows[order], response[:, order]
    terms_drawn_later = IntegratedTerms(integrated, factor, response)
    return Compressed(
        components,
        nodes,
        pairs[order],
        sampled,
        rows[:-1],
        rows[-1],
        terms_drawn_later,
        errors,
        total_snr,
        misfit**2,
    )
