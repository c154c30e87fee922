"""The simulator of imperfect networks, and the RMSE report: a model measured on leaks that it has not seen."""
