from qstar_coffea.drawing.asymmetries import plot

__all__ = ["plot"]
