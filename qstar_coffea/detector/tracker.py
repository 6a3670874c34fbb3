from qstar_coffea.settings.tracker import Region, Tracker

__all__ = ["Region", "Tracker"]
