from qstar_coffea.tallies.asymmetries import asymmetries

__all__ = ["asymmetries"]
