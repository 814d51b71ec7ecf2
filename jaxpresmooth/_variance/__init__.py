"""Variances and limits of the classical curves, and the jackknife for any other statistic."""
