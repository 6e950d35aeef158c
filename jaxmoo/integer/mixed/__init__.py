"""Problems whose criteria do not take whole values: they have continuous variables, or real coefficients."""
