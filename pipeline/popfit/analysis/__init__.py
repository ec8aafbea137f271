"""One spectrum in, one row out: prepare, fit, measure, flag."""
