"""podio files: EDM4hep and EDM4eic, as TTree or RNTuple."""
