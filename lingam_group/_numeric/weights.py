"""Written by ``python calibration/refit.py --write``; fit again rather than edit."""

AIMED = {
    "symmetric": [
        0.43,
        1.0,
        0.23,
        0.93,
        0.03,
        0.03,
        0.03,
        0.15,
        0.04,
        0.14,
        0.03,
        0.03,
        0.09,
        0.03,
        0.04,
        0.19,
    ],
    "skewed": [
        1.0,
        0.83,
        0.18,
        0.93,
        0.21,
        0.05,
        0.27,
        0.17,
        0.03,
        0.21,
        0.03,
        0.03,
        0.71,
        0.48,
        0.6,
        0.16,
    ],
}

FAILED_TEST = {
    "constant": -7.57,
    "dependence": 3.04,
    "dependence_squared": -1.53,
    "dependence_x_power": 1.05,
    "dependence_x_rotation_gain": 0.96,
    "excess_after_repair": 2.09,
    "parent_nonlinearity": -1.94,
    "mean_shift_share": -1.63,
    "mean_shift_x_repair_gain": 7.68,
    "suspicion_x_repair_gain": 0.89,
    "n_between": -1.13,
    "cross_block_edge_share": 1.41,
    "negentropy": -0.98,
    "mean_negentropy": -0.95,
    "either_discrete": -3.21,
    "all_discrete": 1.98,
    "serial_correlation": -1.02,
}

LIKENESS = {
    "constant": -1.34,
    "quantile_similarity": 1.28,
    "correlation_similarity": 0.74,
    "has_edge": 0.61,
    "abs_correlation": 0.73,
}

FACTOR = {
    "constant": -5.65,
    "likelihood_loss": -2.71,
    "n_variables": 1.2,
    "several_factors": 1.09,
    "one_factor_fit": 0.64,
    "min_uniqueness": 10.98,
    "correlation_similarity": 1.01,
    "n_unique_mismatch": -5.42,
    "relative_correlation": 2.32,
    "first_member_is_cause": -1.53,
}

DIRECTION = {
    "lower_min_correlation": 0.51,
    "lower_kurtosis": 0.85,
    "fewer_unique_values": 0.9,
    "likelihood": 0.83,
    "sparsity": 0.56,
    "climbed_order": 0.5,
    "pairwise_entropy_gain": 0.94,
    "flexible_likelihood": 0.33,
}
