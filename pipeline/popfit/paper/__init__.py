"""The experiment of Magris et al. (2015): the study, residuals, Table 1, the basis and evolution."""
