"""The RMSE report: a model measured on simulated leaks that it was not trained on."""
