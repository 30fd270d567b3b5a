"""All that training, evaluation and the benchmark need to know of each game."""

from mmalora.games.base import Game
from mmalora.games.live import LiveGame
from mmalora.games.static import StaticGame

GAMES: dict[str, Game] = {game.name: game for game in (StaticGame(), LiveGame())}
