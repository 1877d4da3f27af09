//! Uncertainties, from the certificate to the gas properties.
