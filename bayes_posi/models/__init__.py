"""The selected regression model, its optimality conditions and its robust covariance."""
