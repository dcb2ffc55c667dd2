"""The ARMA model, its kernels, its fitting and its portmanteau tests."""
