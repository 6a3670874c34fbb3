"""The forward model: the theory in x, Q², z, qT and φ_h, taken through a card's own observable, cuts and bins."""

from qstar_coffea.studies.prediction.predicting import PredictedCell, Prediction, predict

__all__ = ["PredictedCell", "Prediction", "predict"]
