"""The two games, behind one interface."""

from mmalora.games.game import Game
from mmalora.games.live import LIVE
from mmalora.games.static import STATIC

GAMES: dict[str, Game] = {"static": STATIC, "live": LIVE}
