from qstar_coffea import kinematics as kinematics
from qstar_coffea import theory as theory
from qstar_coffea.errors import InputError as InputError
from qstar_coffea.errors import QstarError as QstarError
from qstar_coffea.errors import UsageError as UsageError
from qstar_coffea.execution import run as run
from qstar_coffea.kinematics import Beams as Beams
from qstar_coffea.kinematics import observables as observables
from qstar_coffea.kinematics import transform as transform
from qstar_coffea.nanoevents import EICSchema as EICSchema
from qstar_coffea.nanoevents import open_source as open_source
from qstar_coffea.processor import SIDISProcessor as SIDISProcessor
from qstar_coffea.results import Result as Result
from qstar_coffea.results import merge as merge
from qstar_coffea.settings.card import Card as Card

__version__: str
