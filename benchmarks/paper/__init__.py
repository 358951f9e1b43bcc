"""Section VI of Li and Bresler, run on the solver that the plugin uses."""
